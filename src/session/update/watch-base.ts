import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { noteLandings } from "../following/landed.ts";
import { type BaseTip, baseOf, findBaseTip, recordBaseCheck, repositoryOf } from "../repository/behind-base.ts";

/** How many of the project's other sessions are checked, the most recently changed first. */
const MOST_OTHERS = 20;

/** Checks the base of the session that is open in `root`, and of its project's other sessions. It takes no lock. */
export async function checkBasesFrom(device: Device, root: string, call: Call): Promise<void> {
  const record = device.workspaces.get(root);
  const open = record && (await Session.at(device, record));
  const repository = open && (await repositoryOf(open, root));
  if (!open || !repository || open.isProvisional) return;
  const { space, header } = open;
  const [catalogue, activity] = [await space.replica.catalogue(), await space.replica.activity()];
  const isOpen = new Set(device.workspaces.all().map(({ session }) => session));
  const others = catalogue
    .sessions()
    .filter(({ id, project, format }) => project === header.project && format === header.format && !isOpen.has(id))
    .sort((a, b) => (activity.get(b.id) ?? 0) - (activity.get(a.id) ?? 0))
    .slice(0, MOST_OTHERS);
  const tips = new Map<string | null, BaseTip>();
  for (const session of [open, ...(await Promise.all(others.map((other) => Session.load(device, space, other))))]) {
    const { anchor } = session.timeline;
    const base = baseOf(session);
    const found = tips.get(base) ?? (await findBaseTip(repository, base, call));
    tips.set(base, found);
    // Skip a session whose anchor moved meanwhile: its update saw a later tip than this one.
    if (anchor && anchor === session.timeline.anchor) await recordBaseCheck(session, repository, found, call);
    await device.collectionLock.shared(() => noteLandings(session, repository, found.tip, call));
  }
}
