// Decides which files a page may show. Its reader is in no space, so the rules are the same for a personal session as
// for a team's, and they let through no more than a team would get.
import { existsSync } from "node:fs";
import type { Oid } from "../../domain/ids.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import { GITLINK, isRegular } from "../../git/objects/tree-format.ts";
import { type Difference, diffTrees } from "../../git/objects/trees.ts";
import { mapInBatches } from "../../runtime/batches.ts";
import type { Call } from "../../runtime/call.ts";
import type { Layout } from "../../workspace/layout.ts";
import { followsFrom, isWithheld } from "../../workspace/withheld.ts";
import { type Point, pointAt, treesBetween, type View } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { filtersOf } from "../outgoing/filter-source.ts";
import { looksSecret } from "../outgoing/secret-files.ts";
import { LARGEST_DATA, refuseTooLarge } from "./pool.ts";

/** A review takes a larger file for binary. */
const LARGEST_FILE = 2 * 2 ** 20;

type Reason = "secret" | "filter" | "held" | "large";

const blobsOf = ({ before, after }: Difference): Oid[] =>
  [before, after].flatMap((entry) => (entry && entry.mode !== GITLINK ? [entry.oid] : []));

/** The blobs that one path lost and another gained. A rename has no patch. */
function renamedBlobs(differences: Difference[]): Set<Oid> {
  const lost = new Set(differences.map(({ before }) => before?.oid));
  return new Set(differences.flatMap(({ after }) => (after && lost.has(after.oid) ? [after.oid] : [])));
}

export class TouchedFiles {
  readonly leftOut = new Map<RepoPath, Reason>();
  readonly #view: View;
  readonly #touched = new Set<RepoPath>();
  /** The files whose diffs show what a git filter made of them. */
  readonly #filtered = new Set<RepoPath>();
  /** The files that have a version which git would store as it was on disk. */
  readonly #unfiltered = new Set<RepoPath>();
  readonly #seen = new Set<string>();
  /** The most that each file grew or shrank. If it is text, its patches are at least that long. */
  readonly #growth = new Map<RepoPath, { bytes: number; blob: Oid; isText?: boolean }>();

  constructor(session: Session) {
    this.#view = { session, workspace: null };
  }

  /** Examines every version of every file that one of `points` changed. It throws if they cannot fit in a page. */
  async examine(points: Point[], call: Call): Promise<void> {
    const { timeline, exact } = this.#view.session;
    for (const { id } of timeline.checkpoints())
      for (const path of exact.all(id).flatMap(({ held }) => held)) this.leftOut.set(path, "held");
    for (const [done, point] of points.entries()) {
      call.signal?.throwIfAborted();
      call.progress({ step: "checking files", done, total: points.length });
      await this.#examinePoint(point, call);
    }
    await this.#askWorkspaces(call);
  }

  isShown(path: RepoPath): boolean {
    return this.#touched.has(path) && !this.leftOut.has(path);
  }

  isPlain(path: RepoPath): boolean {
    return this.isShown(path) && !this.#filtered.has(path);
  }

  get shown(): RepoPath[] {
    return [...this.#touched].filter((path) => this.isShown(path));
  }

  /** The touched files whose bytes on disk must not be in the page. */
  get hidden(): RepoPath[] {
    const secret = [...this.leftOut].flatMap(([path, reason]) => (reason === "large" ? [] : [path]));
    return [...this.#filtered, ...secret];
  }

  async #examinePoint(point: Point, call: Call): Promise<void> {
    const { session } = this.#view;
    const { objects } = session;
    if (!this.#isNew(point.anchor.tree, point.contents.files, point.contents.raw)) return;
    const trees = await treesBetween(this.#view, pointAt(this.#view, null, point.anchor), point, call);
    const layout = session.layout(point.contents, point.anchor);
    const differences = await diffTrees(objects, ...trees);
    const fresh = differences.filter(({ path, before, after }) => this.#isNew(path, before?.oid, after?.oid));
    await objects.promised.fetch(fresh.flatMap(blobsOf));
    const moved = renamedBlobs(differences);
    await mapInBatches(fresh, (difference) => this.#weigh(difference, moved));
    await this.#refuseTooMuchText();
    const unfiltered: RepoPath[] = [];
    for (const difference of fresh) {
      const { path, after } = difference;
      this.#touched.add(path);
      for (const blob of this.leftOut.has(path) ? [] : blobsOf(difference))
        if (await looksSecret(objects, path, blob)) this.leftOut.set(path, "secret");
      if (isRegular(after) && (await this.#passedFilter(layout, path))) this.#filtered.add(path);
      else if (isRegular(after)) unfiltered.push(path);
    }
    for (const path of unfiltered) this.#unfiltered.add(path);
    for (const path of (await filtersOf(this.#view, layout, unfiltered)).keys()) this.leftOut.set(path, "filter");
  }

  #isNew(...key: (string | undefined)[]): boolean {
    const { size } = this.#seen;
    return this.#seen.add(key.join("\0")).size > size;
  }

  async #weigh(difference: Difference, moved: Set<Oid>): Promise<void> {
    const { objects } = this.#view.session;
    const [{ path }, blobs] = [difference, blobsOf(difference)];
    const [one = 0, other = 0] = await Promise.all(blobs.map(async (oid) => (await objects.info(oid))?.size ?? 0));
    const [bytes, blob] = [Math.abs(one - other), blobs[one >= other ? 0 : 1]];
    if (Math.max(one, other) > LARGEST_FILE) this.leftOut.set(path, this.leftOut.get(path) ?? "large");
    else if (blob && !moved.has(blob) && bytes > (this.#growth.get(path)?.bytes ?? 0))
      this.#growth.set(path, { bytes, blob });
  }

  /** Throws if the patches cannot fit, before any is made. It reads files only if their sizes leave that open. */
  async #refuseTooMuchText(): Promise<void> {
    const growths = [...this.#growth.values()];
    if (growths.reduce((sum, { bytes }) => sum + bytes, 0) <= LARGEST_DATA) return;
    let sum = 0;
    for (const growth of growths) {
      growth.isText ??= !(await this.#view.session.objects.read(growth.blob, "blob")).subarray(0, 8000).includes(0);
      if (growth.isText) sum += growth.bytes;
      refuseTooLarge(sum);
    }
  }

  /** Whether git's blob at `path` is a filter's output, which does not give away the bytes on disk. */
  async #passedFilter(layout: Layout, path: RepoPath): Promise<boolean> {
    const [file, raw] = [await layout.file(path), await layout.raw(path)];
    if (!file || !raw || !isRegular(file) || !isRegular(raw)) return false;
    return (await isWithheld(layout, path)) || !(await followsFrom(this.#view.session.objects, file.oid, raw.oid));
  }

  /** Applies the filters that no checkpoint names, such as those in a repository's `.git/info/attributes`. */
  async #askWorkspaces(call: Call): Promise<void> {
    const { session } = this.#view;
    const { workspaces } = session.device;
    for (const { root, session: id } of workspaces.all()) {
      if (id !== session.id || !existsSync(root)) continue;
      const filters = await workspaces.withLock(root, call, async (workspace) =>
        workspace ? filtersOf({ session, workspace }, workspace.layout(workspace.saved), [...this.#unfiltered]) : null,
      );
      for (const path of filters?.keys() ?? []) this.leftOut.set(path, "filter");
    }
  }
}
