import type { Oid } from "../../domain/ids.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { type Anchor, anchorId } from "../../timeline/facts.ts";
import { seedAnchor } from "../core/anchors.ts";
import type { Session } from "../core/session.ts";
import { applySteps, type Carrier, stepsOf } from "./carry.ts";

/** Describes a commit of the base as an anchor, and brings its files into the object store. */
export async function anchorOn(session: Session, repository: Repository, commit: Oid): Promise<Anchor> {
  // Other devices can fetch a commit only from the remote that the session names.
  const remote = session.header.remote === null ? null : await repository.remote();
  const known = session.timeline.anchorById(commit);
  const anchor = known ?? (await repository.anchorAt(commit, remote));
  await session.device.database.write(await seedAnchor(session.localObjects, repository, anchor));
  return anchor;
}

/**
 * Returns the anchor that is `base` with the changes of other people's `commits`. It is a commit in the object store
 * alone, and every device makes the same one.
 */
export async function withBrought(carrier: Carrier, base: Anchor, commits: Oid[]): Promise<Anchor> {
  const { session } = carrier;
  const steps = base.commit && (await stepsOf(carrier, base, commits));
  if (!steps) return base;
  const { files: tree } = (await applySteps(session, steps, session.baseContents(base))).contents;
  if (tree === base.tree) return base;
  const subject = "Commits that git brought onto the branch";
  const who = "Waymark <waymark@localhost> 0 +0000";
  const body = `tree ${tree}\nparent ${anchorId(base)}\nauthor ${who}\ncommitter ${who}\n\n${subject}\n\n${commits.join("\n")}\n`;
  const writer = new ObjectWriter(session.objects);
  const commit = await writer.add("commit", Buffer.from(body));
  await writer.flush();
  await session.device.database.write(session.localObjects.holdAnchor({ commit, from: base.pushed }, tree));
  return { commit, tree, pushed: base.pushed, subject, author: "Waymark", time: base.time, brought: { base, commits } };
}
