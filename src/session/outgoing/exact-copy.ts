// A copy of a team's session that stays with its user also has the bytes that the team did not get.
import type { CheckpointId } from "../../domain/ids.ts";
import { showPath } from "../../git/objects/path.ts";
import type { Call } from "../../runtime/call.ts";
import { type Anchor, type Contents, sameContents } from "../../timeline/facts.ts";
import { sentWhole } from "../core/exact-contents.ts";
import { carriedOver } from "../core/own-filters.ts";
import type { Session } from "../core/session.ts";
import { listed } from "./outgoing.ts";

/** Returns the exact form of each of `revisions` that was saved here with more than its sent form has. */
export async function exactRevisions<Revision extends { id: CheckpointId; anchor: Anchor; contents: Contents }>(
  session: Session,
  revisions: Revision[],
  call: Call,
): Promise<Map<Revision, Contents>> {
  const forms = new Map<Revision, Contents>();
  for (const revision of revisions) {
    const { id, anchor, contents } = revision;
    if (session.exact.all(id).every(({ derived }) => derived)) continue;
    await session.fetchContents(contents, anchor, call);
    const known = session.exact.of(id, contents);
    const { exact } = await carriedOver(session, id, known.derived ? sentWhole(contents) : known, anchor);
    if (!sameContents(exact, contents)) forms.set(revision, exact);
  }
  return forms;
}

const savedHere = ({ timeline, exact }: Session) =>
  timeline.checkpoints().flatMap(({ id }) => exact.all(id).filter(({ derived }) => !derived));

const heldIn = (session: Session): string[] =>
  [...new Set(savedHere(session).flatMap(({ held }) => held.map(showPath)))].sort();

/** Names the held files, which a copy of the session's sent forms lacks. */
export function warnOfHeld(session: Session, call: Call): void {
  const held = heldIn(session);
  if (held.length > 0)
    call.warn(`the copy lacks what was kept on this device of ${listed(held)}; a copy in your personal space has it`);
}

/** Says that an export has more than the session's team got, since its user may hand it on. */
export function warnOfExact(session: Session, call: Call): void {
  if (savedHere(session).length === 0) return;
  const held = heldIn(session);
  const what = held.length > 0 ? `${listed(held)}, and ` : "";
  call.warn(`the file also has what the team did not get: ${what}the plain text of any file under a git filter`);
}
