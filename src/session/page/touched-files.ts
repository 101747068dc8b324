// Decides which files a page may show. Its reader is in no space, so the rules are the same for a personal session as
// for a team's, and they let through no more than a team would get.
import { existsSync } from "node:fs";
import type { RepoPath } from "../../git/objects/path.ts";
import { type Entry, GITLINK, isRegular } from "../../git/objects/tree-format.ts";
import { diffTrees } from "../../git/objects/trees.ts";
import type { Call } from "../../runtime/call.ts";
import type { Layout } from "../../workspace/layout.ts";
import { followsFrom, isWithheld } from "../../workspace/withheld.ts";
import { type Point, pointAt, type View } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { filtersOf } from "../outgoing/filter-source.ts";
import { looksSecret } from "../outgoing/secret-files.ts";
import { readableTrees } from "../reading/without-anchor.ts";
import { refuseTooLarge } from "./pool.ts";

const LARGEST_FILE = 8 * 2 ** 20;
/** Smaller files are not read to learn whether they are text, and so count towards the size limit only as patches. */
const SMALLEST_WEIGHED = 64 * 2 ** 10;

export type Reason = "secret" | "filter" | "held" | "large";

export class TouchedFiles {
  readonly leftOut = new Map<RepoPath, Reason>();
  readonly #view: View;
  readonly #touched = new Set<RepoPath>();
  /** The files whose diffs show what a git filter made of them. */
  readonly #filtered = new Set<RepoPath>();
  /** The files that have a version which git would store as it was on disk. */
  readonly #unfiltered = new Set<RepoPath>();
  readonly #seen = new Set<string>();
  /** For each large text file, the most that it grew or shrank. Its patches are at least that long. */
  readonly #growth = new Map<RepoPath, number>();

  private constructor(session: Session) {
    this.#view = { session, workspace: null };
  }

  /** Examines every version of every file that one of `points` changed. It throws if they cannot fit in a page. */
  static async at(session: Session, points: Point[], call: Call): Promise<TouchedFiles> {
    const files = new TouchedFiles(session);
    for (const { id } of session.timeline.checkpoints())
      for (const path of session.exact.all(id).flatMap(({ held }) => held)) files.leftOut.set(path, "held");
    for (const [done, point] of points.entries()) {
      call.signal?.throwIfAborted();
      call.progress({ step: "checking files", done, total: points.length });
      await files.#examine(point, call);
    }
    await files.#askWorkspaces(call);
    return files;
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
    return [...this.#filtered, ...[...this.leftOut].flatMap(([path, reason]) => (reason === "large" ? [] : [path]))];
  }

  async #examine(point: Point, call: Call): Promise<void> {
    const { session } = this.#view;
    const { objects } = session;
    if (!this.#isNew(point.anchor.tree, point.contents.files, point.contents.raw)) return;
    const trees = await readableTrees(this.#view, pointAt(this.#view, null, point.anchor), point, call);
    const layout = session.layout(point.contents, point.anchor);
    const unfiltered: RepoPath[] = [];
    for (const { path, before, after } of await diffTrees(objects, ...trees)) {
      if (this.leftOut.has(path) || !this.#isNew(path, before?.oid, after?.oid)) continue;
      this.#touched.add(path);
      await this.#examineBlobs(path, before, after);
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

  async #examineBlobs(path: RepoPath, ...sides: [before: Entry | null, after: Entry | null]): Promise<void> {
    const { objects } = this.#view.session;
    const blobs = sides.flatMap((entry) => (entry && entry.mode !== GITLINK ? [entry.oid] : []));
    await objects.promised.fetch(blobs);
    const [one = 0, other = 0] = await Promise.all(blobs.map(async (oid) => (await objects.info(oid))?.size ?? 0));
    for (const blob of blobs) if (await looksSecret(objects, path, blob)) return void this.leftOut.set(path, "secret");
    if (Math.max(one, other) > LARGEST_FILE) return void this.leftOut.set(path, "large");
    const [growth, larger] = [Math.abs(one - other), blobs[one >= other ? 0 : 1]];
    // A deleted file may be an added one under its old name, and a rename has no patch.
    if (!larger || !sides[1] || growth < Math.max(SMALLEST_WEIGHED, this.#growth.get(path) ?? 0)) return;
    if ((await objects.read(larger, "blob")).subarray(0, 8000).includes(0)) return;
    this.#growth.set(path, growth);
    refuseTooLarge([...this.#growth].reduce((sum, [file, bytes]) => sum + (this.isShown(file) ? bytes : 0), 0));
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
