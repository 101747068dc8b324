import type { Change } from "../store/database.ts";
import { pinConversation, switches } from "./conversation/current.ts";
import { waitingKey, waitingNotes } from "./conversation/handoff-note.ts";
import { movedTakes } from "./recording/takes.ts";
import type { Session } from "./session.ts";
import { loadStop, setStop } from "./update/state.ts";
import type { WorkspaceRecord } from "./workspace-record.ts";

/** Files what the device keeps under a workspace's path under `root` instead. Approvals of project commands stay behind. */
export async function relocated(session: Session, record: WorkspaceRecord, root: string): Promise<Change[]> {
  const { device } = session;
  const [from, to] = [
    { session, root: record.root },
    { session, root },
  ];
  const captures = (await device.captures.list()).filter((capture) => capture.root === from.root);
  const [stop, last] = [await loadStop(session), await switches(session).get(from.root)];
  const unsaved = last?.session === session.id && last.position === record.position ? last.part : null;
  return [
    ...captures.map((capture) => device.captures.put({ ...capture, root })),
    ...(stop?.root === from.root ? setStop(session, { ...stop, root }) : []),
    ...(await switches(session).move(from.root, root)),
    pinConversation(from, null),
    pinConversation(to, unsaved),
    ...(await waitingNotes(session).move(waitingKey(from), waitingKey(to))),
    ...(await movedTakes(device, from.root, root)),
  ];
}
