// Remembers the session that each branch had when git left it.
import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { Oid } from "../../domain/ids.ts";
import { branchLog } from "../../git/history/reflog.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Device } from "../core/device.ts";
import { Session, treesOf } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { UndoStep } from "../state/undo-log.ts";
import { WorkspaceRecord } from "../state/workspace-record.ts";

const Parked = z.object({
  record: WorkspaceRecord,
  undo: z.array(UndoStep),
  time: z.number(),
  /** A new branch that was made while the session's work was put aside. It gets the session if that work comes back there. */
  heir: z.object({ branch: z.string(), born: z.string().nullable(), under: Oid.nullable() }).optional(),
  /** The session had no work yet and went along to a new branch. It comes back unless it gets a turn or a save there. */
  isLent: z.boolean().optional(),
});
export type Parked = z.infer<typeof Parked>;

const keyOf = ({ root, branch }: WorkspaceRecord): string => `${root}\0${branch}`;
const pinOf = (key: string): string => `parked/${key}`;

export const PARKED = defineTable({
  name: "parked-sessions",
  owner: "following",
  scope: "workspace",
  row: Parked,
  sessionOf: ({ record }) => record.session,
  movedTo: ([, row], root) => {
    const record = { ...row.record, root };
    return [keyOf(record), { ...row, record }];
  },
  pinOf: ([key]) => pinOf(key),
});

/** Returns the changes that remember the workspace's session, position and undo steps for its branch. */
export async function park(
  { device, session, record, root }: Workspace,
  repository: Repository,
  terms: Pick<Parked, "heir" | "isLent"> = {},
): Promise<Change[]> {
  if (record.branch === null) return [];
  const undo = await device.undoLog.steps(root);
  const trees = undo.flatMap((step): Oid[] =>
    step.kind === "move" ? [...treesOf(step.contents), ...(step.context ? [step.context] : [])] : [],
  );
  const git = record.git && { ...record.git, repository: repository.commonDir };
  const row = { record: { ...record, git, found: null }, undo, time: device.clock.now(), ...terms };
  return [device.table(PARKED).put(keyOf(record), row), session.localObjects.pin(pinOf(keyOf(record)), trees)];
}

/** Returns the changes that forget a parked session. */
export async function unpark(device: Device, record: WorkspaceRecord): Promise<Change[]> {
  const localObjects = await device.localObjectsAt(record);
  return [
    device.table(PARKED).delete(keyOf(record)),
    ...(localObjects ? [localObjects.pin(pinOf(keyOf(record)), [])] : []),
  ];
}

/** Lists the parked sessions' records, the last used first. */
export async function parkedRecords(device: Device): Promise<WorkspaceRecord[]> {
  return (await device.table(PARKED).values()).sort((a, b) => b.time - a.time).map(({ record }) => record);
}

async function isUsedSince({ device, id, timeline }: Session, since: number): Promise<boolean> {
  if ((timeline.latest()?.time ?? 0) > since) return true;
  return (await device.captures.list(id)).some(({ context, time }) => context !== null && time > since);
}

/**
 * Finds the session that was last used on a branch, in this worktree or another of the same repository. A branch that
 * was renamed keeps its session, and one that was deleted and made again has none.
 */
export async function sessionOnBranch(
  device: Device,
  repository: Repository,
  branch: string,
): Promise<(Parked & { session: Session }) | null> {
  const { root, commonDir } = repository;
  // Another worktree may have left the branch, or been removed, with no command run there since.
  const open: Parked[] = device.workspaces
    .all()
    .flatMap((record) => (record.root === root ? [] : [{ record, undo: [], time: Infinity }]));
  const known = [...open, ...(await device.table(PARKED).values())]
    .filter(({ record }) => record.root === root || record.git?.repository === commonDir)
    .sort((a, b) => b.time - a.time);
  if (known.length === 0) return null;
  const { formerNames, born } = await branchLog(repository, branch);
  for (const name of [branch, ...formerNames]) {
    for (const row of known.filter(({ record }) => record.branch === name)) {
      const { git, anchor } = row.record;
      if (born !== null && git && git.born !== born) continue;
      const trace = git?.under ?? anchor.commit;
      if (trace && !(await repository.commit(trace))) continue;
      const session = await Session.at(device, row.record);
      if (session && !(row.isLent && (await isUsedSince(session, row.time)))) return { ...row, session };
    }
  }
  return null;
}
