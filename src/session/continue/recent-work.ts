import type { Output } from "../../api/operations.ts";
import type { SessionHeader } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import type { Space } from "../core/space.ts";
import { newestFirst, stepsIn } from "./steps.ts";

const MOST_LISTED = 100;

/** Loads the sessions that are neither imported, archived nor erased, one by one, the last changed first. */
export async function* activeSessions(device: Device): AsyncGenerator<Session> {
  const active: { space: Space; header: SessionHeader; changed: number }[] = [];
  for (const space of device.spaces.all()) {
    const [catalogue, activity] = [await space.replica.catalogue(), await space.replica.activity()];
    for (const header of catalogue.sessions())
      if (!header.imported && !catalogue.isArchived(header.id) && !space.membership.chain.erased.has(header.id))
        active.push({ space, header, changed: activity.get(header.id) ?? header.time });
  }
  for (const { space, header } of active.sort((a, b) => b.changed - a.changed))
    yield await Session.load(device, space, header);
}

/** Lists the recent sessions that have a checkpoint, each with the user's newest step or else its latest checkpoint. */
export async function recentWork(device: Device): Promise<Output<"recentWork">> {
  const recent: Session[] = [];
  for await (const session of activeSessions(device)) if (recent.push(session) >= MOST_LISTED) break;
  const all = recent.flatMap((session) => {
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
