import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import { Merger } from "../../git/diff/merge.ts";
import { showPath } from "../../git/objects/path.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { ancestry, sourcesOf } from "../../timeline/ancestry.ts";
import type { Contents } from "../../timeline/facts.ts";
import { fetchMergedLine } from "../conversation/merged-line.ts";
import { auditFact } from "../core/audit-fact.ts";
import { type CheckoutResult, checkOut } from "../core/checkout.ts";
import type { Device } from "../core/device.ts";
import { followsGit, resolveCheckpoint, resolveRef } from "../core/points.ts";
import type { Workspace } from "../core/workspace.ts";
import { carryCheckpoint } from "../following/carry.ts";
import { carrierOf } from "../following/going-back.ts";
import { preferSide } from "../repository/base-wins.ts";
import { type Conflict, ContentsMerge, mergeContents } from "../repository/merge-contents.ts";

interface Merged extends CheckoutResult {
  source: CheckpointId;
  /** True if all of the source had been merged before, so nothing was done. */
  alreadyMerged: boolean;
  conflicts: Pick<Conflict, "path" | "kind">[];
  /** The files whose conflicting regions `prefer` has settled. */
  settled: string[];
}

/** Merges another line into the workspace's files. The position stays, and the next save records the source. */
export function merge(device: Device, { cwd, ref, prefer }: Request<"merge">, call: Call): Promise<Merged> {
  return device.workspaces.use(cwd, call, async (workspace) => {
    const { session, anchor } = workspace;
    const { source, position } = await findSides(workspace, ref);
    const mine = ancestry(session.timeline, [position]);
    if (mine.has(source)) return { source, alreadyMerged: true, conflicts: [], settled: [], wip: null, changes: [] };

    const theirs = await revisionOf(workspace, source);
    await fetchMergedLine(workspace, source);
    const base = await commonContents(workspace, mine, ancestry(session.timeline, [source]));
    const ours = (await workspace.snapshot()).contents;
    const labels = { ours: "workspace", theirs: short(source) };
    const {
      contents,
      left: conflicts,
      found,
    } = await Merger.use(session.objects, labels, async (merger) => {
      const merged = await ContentsMerge.run(merger, { base, ours, theirs });
      await merger.keep();
      const { contents, conflicts: found } = merged;
      if (!prefer) return { contents, left: found, found };
      return { ...(await preferSide(merger, merged, prefer === "yours" ? "ours" : "theirs", { whole: false })), found };
    });
    const result = await checkOut(workspace, {
      action: "merge",
      position,
      anchor,
      contents,
      from: ours,
      merging: { source, conflicts: conflicts.map(({ path }) => path) },
      undoable: true,
      facts: [auditFact(device, "merge", source, position)],
    });
    const listed = conflicts.map(({ path, kind }) => ({ path: showPath(path), kind }));
    const settled = found.filter((conflict) => !conflicts.includes(conflict)).map(({ path }) => showPath(path));
    return { source, alreadyMerged: false, conflicts: listed, settled, ...result };
  });
}

async function findSides(workspace: Workspace, ref: string): Promise<{ source: CheckpointId; position: CheckpointId }> {
  const { session, position, record } = workspace;
  const view = { session, workspace };
  if (record.merging)
    throw new WaymarkError(
      "merge-unsaved",
      `the merge of ${short(record.merging.source)} is not saved yet`,
      "finish it with `waymark save`, or take it back with `waymark undo`",
    );
  const sameLine = (relation: string, name: string): WaymarkError =>
    new WaymarkError(
      "same-line",
      `${name} is ${relation}, so there is nothing to merge`,
      `to go there, run \`waymark restore ${name}\``,
    );
  if ((await resolveRef(view, ref)).kind === "base") throw sameLine("an ancestor of every checkpoint", "base");
  const source = (await resolveCheckpoint(view, ref)).checkpoint.id;
  const leadsTo = (from: CheckpointId, to: CheckpointId): boolean =>
    [...session.timeline.line(to)].some(({ id }) => id === from);
  if (source === position) throw sameLine("the current checkpoint", short(source));
  if (position === null || leadsTo(position, source)) throw sameLine("a descendant of the position", short(source));
  if (leadsTo(source, position)) throw sameLine("an ancestor of the position", short(source));
  return { source, position };
}

/**
 * Finds the merge base of two histories. Lines that have merged each other have several nearest common ancestors, and
 * these are merged into one, as git does.
 */
async function commonContents(workspace: Workspace, a: Set<CheckpointId>, b: Set<CheckpointId>): Promise<Contents> {
  const { session, anchor } = workspace;
  const { timeline } = session;
  const shared = [...a].filter((id) => b.has(id) && (timeline.revision(id, anchor) || timeline.surviving(id) === id));
  const older = ancestry(
    timeline,
    shared.flatMap((id) => sourcesOf(timeline, id)),
  );
  const [first, ...others] = shared.filter((id) => !older.has(id)).sort();
  if (first === undefined) return session.baseContents(anchor);

  const taken = [first];
  let ours = await revisionOf(workspace, first, "common");
  for (const next of others) {
    const base = await commonContents(workspace, ancestry(timeline, taken), ancestry(timeline, [next]));
    const sides = { base, ours, theirs: await revisionOf(workspace, next, "common") };
    ours = (await mergeContents(session, sides, { ours: "earlier", theirs: short(next) })).contents;
    taken.push(next);
  }
  return ours;
}

async function revisionOf(
  workspace: Workspace,
  id: CheckpointId,
  role: "source" | "common" = "source",
): Promise<Contents> {
  const { session, anchor, call } = workspace;
  const view = { session, workspace };
  if (followsGit(view)) await carryCheckpoint(await carrierOf(view, call), id, anchor);
  const contents = session.contentsAt(id, anchor);
  if (contents && role === "source" && session.isPartial(id, anchor))
    throw new WaymarkError(
      "conflicts",
      `${short(id)} conflicts with commits that git has brought in since, so nothing was merged`,
      `run \`waymark restore ${short(id)} --as-saved\`, save, and run \`waymark update\` to decide those conflicts first`,
    );
  if (!contents)
    throw new WaymarkError(
      "checkpoint-pending",
      `${short(id)} rests on another anchor than this workspace`,
      "run `waymark update` first, which brings both to the same one",
    );
  await session.fetchContents(contents, anchor, call);
  return contents;
}
