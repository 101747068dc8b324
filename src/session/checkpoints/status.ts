import type { Request } from "../../api/operations.ts";
import type { CheckpointId, Oid, SessionId } from "../../domain/ids.ts";
import { showPath } from "../../git/objects/path.ts";
import type { Call } from "../../runtime/call.ts";
import { baseUnder } from "../../timeline/facts.ts";
import { changesBetween, type FileChange } from "../../workspace/changes.ts";
import type { Skipped } from "../../workspace/limits.ts";
import { hasUnsavedTurns } from "../conversation/new-messages.ts";
import type { Device } from "../core/device.ts";
import { dependenciesOf, type RemoteDependency } from "../core/remote-dependence.ts";
import { isMerged } from "../following/landed.ts";
import { type Outgoing, outgoingFrom } from "../outgoing/outgoing.ts";
import { baseOf, isBehindBase, warnIfAnchorLost, warnOfBase } from "../repository/behind-base.ts";
import { type HookFailure, hookState } from "../sessions/hook-state.ts";
import { type SyncStatus, syncStatus } from "../syncing/sync.ts";
import { summarise, type UpdateSummary } from "../update/summary.ts";
import type { Updaters } from "../update/updater.ts";
import { type DroppedPosition, droppedPosition } from "./dropped-position.ts";

interface Status {
  session: SessionId;
  name: string;
  space: string;
  path: string;
  checkpoint: CheckpointId | null;
  title: string | null;
  base: string | null;
  branch: string | null;
  head: Oid | null;
  anchor: Oid | null;
  /** The base has the session's latest work. */
  merged: boolean;
  behindBase: boolean;
  /** An update that is running, awaits decisions or is unfinished. */
  update: UpdateSummary | null;
  /** A merge whose result has not been saved yet. */
  merging: { source: CheckpointId; title: string; conflicts: string[] } | null;
  dropped: DroppedPosition | null;
  changes: FileChange[];
  skipped: Pick<Skipped, "path" | "reason">[];
  /** New files that look like secrets, which the next save gives to the team. */
  secrets: string[];
  unfiltered: Outgoing["unfiltered"];
  unsavedTurns: boolean;
  provisional: boolean;
  hookFailure: Pick<HookFailure, "code" | "message" | "hint" | "saving"> | null;
  unsynced: number;
  sync: SyncStatus;
  dependsOnRemote: RemoteDependency[];
  /** The latest checkpoint from another device, if it came after the position. */
  newer: { id: CheckpointId; title: string; author: string; device: string; hasOtherCommits: boolean } | null;
}

export function status(device: Device, { cwd }: Request<"status">, call: Call, updaters: Updaters): Promise<Status> {
  // The result tells of a dropped position, so the warning is left for the next command.
  return device.workspaces.use(cwd, { ...call, showsWarnings: false }, async (workspace) => {
    const { session, position } = workspace;
    const { header, timeline, space } = session;
    workspace.settings();
    const { contents, skipped } = await workspace.snapshot();
    await warnIfAnchorLost(session, call);
    await warnOfBase(session, call);

    const waiting = (await space.sync.undelivered()).filter(({ document }) => document === session.id);
    const latest = timeline.latest();
    const arrived = latest && latest.id !== position && latest.device !== device.identity.id ? latest : null;
    const card = arrived && space.membership.cardOf(arrived.device);
    const update = await summarise({ session, root: workspace.root }, updaters.of(session));
    const { secrets, unfiltered } = await outgoingFrom(workspace, contents);
    const { merging } = workspace.record;
    const merged = isMerged(timeline);
    const { failure } = await hookState(device, workspace.root, workspace);
    return {
      session: session.id,
      name: header.name,
      space: space.name,
      path: workspace.root,
      checkpoint: position,
      title: (position && timeline.checkpoint(position)?.title) ?? null,
      base: baseOf(session),
      branch: workspace.record.branch,
      head: workspace.record.git?.head ?? null,
      anchor: baseUnder(workspace.anchor).commit,
      merged,
      behindBase: !merged && (await isBehindBase(workspace)),
      update: update.state === "done" ? null : update,
      merging: merging && {
        source: merging.source,
        title: timeline.checkpoint(merging.source)?.title ?? "",
        conflicts: merging.conflicts.map(showPath),
      },
      dropped: await droppedPosition(workspace),
      changes: await changesBetween(session.objects, workspace.layout(workspace.saved), workspace.layout(contents)),
      skipped: skipped.map(({ path, reason }) => ({ path, reason })),
      secrets: space.sharedWith === null ? [] : secrets,
      unfiltered,
      unsavedTurns: await hasUnsavedTurns(workspace),
      provisional: session.isProvisional,
      hookFailure: failure && {
        code: failure.code,
        message: failure.message,
        hint: failure.hint,
        saving: failure.saving,
      },
      // Other edits, such as a new title, count as one.
      unsynced: waiting.flatMap(({ checkpoints }) => checkpoints).length || Math.min(1, waiting.length),
      sync: syncStatus(space, (await space.sync.erasures.kept()).get(session.id)),
      dependsOnRemote: await dependenciesOf(session),
      newer: arrived &&
        card && {
          id: arrived.id,
          title: arrived.title,
          author: card.user,
          device: card.device,
          hasOtherCommits: !!arrived.git && arrived.git.head !== workspace.record.git?.head,
        },
    };
  });
}
