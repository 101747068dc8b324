import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId, Oid } from "../../domain/ids.ts";
import { lineOrigins } from "../../git/diff/hunks.ts";
import { statBetween } from "../../git/diff/patch.ts";
import { type RepoPath, showPath, toRepoPath } from "../../git/objects/path.ts";
import { GITLINK } from "../../git/objects/tree-format.ts";
import type { Call } from "../../runtime/call.ts";
import { sameAnchor } from "../../timeline/facts.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import type { Layout } from "../../workspace/layout.ts";
import type { Device } from "../core/device.ts";
import { changeAt, fetchLayout, type Point, pointAt, resolveRef, type View } from "../core/points.ts";
import { withReadView } from "../sessions/landing.ts";
import { linesIn } from "./authorship.ts";
import { creditor, PERSON, stretchesOf } from "./credit.ts";
import { pathsIn } from "./diff.ts";

/** Where some lines came from. */
interface Source {
  by: "base" | "agent" | "person" | "unsaved";
  checkpoint: CheckpointId | null;
  title: string | null;
  author: string | null;
  agent: string | null;
  conversation: string | null;
  prompt: { id: string; text: string } | null;
  unknown: boolean;
}

export interface Blame {
  path: string;
  /** Runs of lines with one source, in order. */
  ranges: (Source & { start: number; lines: string[] })[];
}

const LONGEST_PROMPT = 2000;
const NOBODY = {
  checkpoint: null,
  title: null,
  author: null,
  agent: null,
  conversation: null,
  prompt: null,
  unknown: false,
};

export const FROM_BASE: Source = { ...NOBODY, by: "base" };

/**
 * One version of the file. `wanted` holds its lines that have no source yet, and maps each one's number in this version
 * to its number in the blamed version.
 */
interface Version {
  layout: Layout;
  path: RepoPath;
  blob: Oid;
  wanted: Map<number, number>;
}

/** Names the checkpoint, the conversation and the prompt behind each line of a file, through renames and merges. */
export function blame(device: Device, request: Request<"blame">, call: Call): Promise<Blame> {
  return withReadView(device, request, call, async (view) => {
    const { session, workspace } = view;
    const [shownPath = ""] = pathsIn(view, request.cwd, [request.path]);
    const point = await resolveRef(view, request.ref ?? "@");
    const onDisk = request.ref === undefined && workspace && workspace.layout((await workspace.snapshot()).contents);
    const layout = onDisk || (await fetchLayout(view, point, call));
    const path = toRepoPath(shownPath);
    const blob = await blobAt(layout, path);
    if (!blob) {
      throw new WaymarkError(
        "unknown-path",
        `there is no file ${request.path} ${onDisk ? "that Waymark saves" : "at that point"}`,
        "name one file; `waymark show` lists those that a checkpoint changed",
      );
    }
    const lines = await linesIn(session.objects, blob);
    if (!lines)
      throw new WaymarkError("not-text", `${request.path} is binary, or over 16 MiB`, "use `waymark log -- PATH`");

    const sources = lines.map(() => FROM_BASE);
    const version = { layout, path, blob, wanted: new Map(lines.map((_, line) => [line, line])) };
    const waiting: { point: Point; version: Version }[] = [];
    const traceInto = async (from: Version, to: Point): Promise<void> => {
      const older = await takeUnchanged(view, from, await fetchLayout(view, to, call));
      if (older) waiting.push({ point: to, version: older });
    };
    if (onDisk || point.kind === "capture") {
      await traceInto(version, pointAt(view, point.position, point.anchor));
      for (const line of version.wanted.values()) sources[line] = { ...NOBODY, by: "unsaved" };
    } else waiting.push({ point, version });

    const captures = await device.captures.list(session.id);
    for (let next = waiting.pop(); next; next = waiting.pop()) {
      call.signal?.throwIfAborted();
      if (next.point.kind !== "checkpoint") continue;
      const original = changeAt(view, next.point).point;
      // The lines that the checkpoint did not have when it was saved came from git.
      if (!sameAnchor(original.anchor, next.point.anchor)) {
        await traceInto(next.version, original);
        continue;
      }
      const { checkpoint, anchor } = next.point;
      const parent = pointAt(view, checkpoint.parent, anchor);
      await traceInto(next.version, parent);
      const merged = mergedTip(view, checkpoint);
      if (merged && next.version.wanted.size > 0) await traceInto(next.version, pointAt(view, merged, anchor));
      if (next.version.wanted.size === 0) continue;

      const saved = { checkpoint: checkpoint.id, title: checkpoint.title, author: session.authorOf(checkpoint.device) };
      const credit = await creditor(view, parent, next.point, call);
      let rest: Version | null = next.version;
      for (const stretch of await stretchesOf(view, parent, next.point, captures, call)) {
        if (!rest) break;
        const added: Version = rest;
        rest =
          stretch.start === parent
            ? null
            : await takeUnchanged(view, added, await fetchLayout(view, stretch.start, call));
        const own = [...added.wanted.values()];
        if (own.length === 0) continue;
        const credits = await credit(
          stretch,
          showPath(added.path),
          own.map((line) => lines[line] ?? ""),
        );
        for (const [at, line] of own.entries()) {
          const { prompt, ...who } = credits[at] ?? PERSON;
          sources[line] = {
            ...saved,
            ...who,
            prompt: prompt && { id: prompt.id, text: prompt.text.slice(0, LONGEST_PROMPT) },
          };
        }
      }
    }
    return { path: shownPath, ranges: rangesOf(lines, sources) };
  });
}

/**
 * Returns the tip that a checkpoint merged. It ignores a tip that was dropped, and one that was not saved earlier, so
 * that no set of facts can make a cycle.
 */
function mergedTip({ session: { timeline } }: View, { id, mergedFrom }: Checkpoint): CheckpointId | null {
  if (mergedFrom === null || timeline.isDropped(mergedFrom)) return null;
  const order = timeline.checkpoints().map((checkpoint) => checkpoint.id);
  return order.slice(0, order.indexOf(id)).includes(mergedFrom) ? mergedFrom : null;
}

/** Returns the file's blob as git would store it, so that converted line ends do not count as a change. */
async function blobAt(layout: Layout, path: RepoPath): Promise<Oid | null> {
  const entry = (await layout.file(path)) ?? (await layout.at(path));
  return entry && entry.mode !== GITLINK ? entry.oid : null;
}

/**
 * Moves the wanted lines that `layout` also has out of `version`, and returns them as an older version. It follows a
 * rename of the file.
 */
async function takeUnchanged(
  { session: { objects } }: View,
  version: Version,
  layout: Layout,
): Promise<Version | null> {
  let { path } = version;
  if (!(await blobAt(layout, path))) {
    const changes = await statBetween(objects, layout.contents.files, version.layout.contents.files);
    path = toRepoPath(changes.find((change) => change.path === showPath(path))?.from ?? showPath(path));
  }
  const blob = await blobAt(layout, path);
  if (!blob) return null;
  const origin = await lineOrigins(objects, blob, version.blob);
  const wanted = new Map<number, number>();
  for (const [line, blamed] of version.wanted) {
    const older = origin(line);
    if (older === null) continue;
    wanted.set(older, blamed);
    version.wanted.delete(line);
  }
  return wanted.size > 0 ? { layout, path, blob, wanted } : null;
}

function rangesOf(lines: string[], sources: Source[]): Blame["ranges"] {
  const keyOf = ({ by, checkpoint, conversation, prompt, unknown }: Source): string =>
    [by, checkpoint, conversation, prompt?.id, unknown].join();
  const ranges: Blame["ranges"] = [];
  for (const [at, source] of sources.entries()) {
    const [last, text] = [ranges.at(-1), lines[at] ?? ""];
    if (last && keyOf(last) === keyOf(source)) last.lines.push(text);
    else ranges.push({ start: at + 1, lines: [text], ...source });
  }
  return ranges;
}
