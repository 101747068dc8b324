import type { Change } from "../../database/database.ts";
import type { Table } from "../../database/table.ts";
import { defineTable } from "../../database/table.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Contents } from "../../timeline/facts.ts";
import { Merging } from "../state/workspace-record.ts";
import type { Session } from "./session.ts";
import type { Workspace } from "./workspace.ts";

export const LEFT_MERGES = defineTable({ name: "left-merges", owner: "core", scope: "session", row: Merging });

const table = ({ device, id }: Session): Table<Merging> => device.table(LEFT_MERGES, id);
const keyOf = (position: CheckpointId | null, { files, raw }: Contents): string => `${position}/${files}/${raw}`;

/** Notes that captured contents are an unsaved merge, so that restoring them resumes the merge. */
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
