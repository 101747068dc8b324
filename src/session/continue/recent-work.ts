import type { Output } from "../../api/operations.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { newestFirst, stepsIn } from "./steps.ts";

/** The sessions that are neither imported, archived nor erased. */
export async function activeSessions(device: Device): Promise<Session[]> {
  const active: Session[] = [];
  for (const session of await Session.all(device)) {
    const { space, id, header } = session;
    if (header.imported) continue;
    if (!(await space.replica.catalogue()).isArchived(id) && !space.membership.chain.erased.has(id))
      active.push(session);
  }
  return active;
}

/** Lists the sessions that have a checkpoint, each with the user's newest step or else its latest checkpoint. */
export async function recentWork(device: Device): Promise<Output<"recentWork">> {
  const all = (await activeSessions(device)).flatMap((session) => {
    const { header, timeline, space } = session;
    const [[head], latest] = [stepsIn(session), timeline.latest()];
    if (!latest) return [];
    const { user: author, device } = space.membership.cardOf(head?.stamp.device ?? latest.device);
    const title = head ? ((head.checkpoint && timeline.checkpoint(head.checkpoint)?.title) ?? "") : latest.title;
    const about = { session: header.id, name: header.name, project: header.directory, own: head !== undefined };
    return [{ ...about, author, device, title, time: (head ?? latest).time }];
  });
  all.sort((a, b) => Number(b.own) - Number(a.own) || newestFirst(a, b));
  return all.map((one) => ({ ...one, time: new Date(one.time).toISOString() }));
}
