import type { CheckpointId } from "../ids.ts";
import { type Change, Table } from "../store/database.ts";
import type { Contents } from "../timeline/facts.ts";
import type { Session } from "./session.ts";
import type { Workspace } from "./workspace.ts";
import { Merging } from "./workspace-record.ts";

const table = ({ device, id }: Session): Table<Merging> => new Table(device.database, `left-merges/${id}`, Merging);
const keyOf = (position: CheckpointId | null, { files, raw }: Contents): string => `${position}/${files}/${raw}`;

/** Notes that captured contents are an unsaved merge, so that restoring them takes the merge up again. */
export function leaveMerge({ session, position, record }: Workspace, held: Contents): Change[] {
  return record.merging ? [table(session).put(keyOf(position, held), record.merging)] : [];
}

export async function mergeLeftIn(
  session: Session,
  position: CheckpointId | null,
  contents: Contents,
): Promise<Merging | null> {
  return (await table(session).get(keyOf(position, contents))) ?? null;
}
