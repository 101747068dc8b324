// Checks a session that `share` or `import` copies into a space, as if each of its checkpoints were saved there.
import type { Change } from "../../database/database.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { PendingUpload } from "../../sync/replica.ts";
import { anchorId, type SessionFact } from "../../timeline/facts.ts";
import { type RevisionForms, sentWhole } from "../core/exact-contents.ts";
import { type Session, treesOf } from "../core/session.ts";
import { withoutSecrets } from "../core/wording.ts";
import { outgoing, refuseSecrets, warnOfFiles } from "./outgoing.ts";
import { unpushedSecrets } from "./unpushed.ts";

export interface Copy {
  /** Parents come before their children. */
  facts: SessionFact[];
  texts: Record<string, string>;
  uploads: PendingUpload[];
  changes: Change[];
  /** With `refuse`, a file that looks like a secret stops a copy into a team. */
  secrets?: "warn" | "refuse";
}

/** Returns what may be recorded of `copy` in `session`, which is new and whose object store has the copy's trees. */
export async function outgoingCopy(session: Session, copy: Copy, call: Call): Promise<Copy> {
  const worded = await withRedactedWording(session, copy, call);
  return session.space.record.personal ? worded : withSentForms(session, worded, call);
}

async function withRedactedWording({ device }: Session, copy: Copy, call: Call): Promise<Copy> {
  const redact = (what: string, text: string): Promise<string> => withoutSecrets(device, call, what, text);
  const facts: SessionFact[] = [];
  for (const fact of copy.facts) {
    if ("title" in fact) facts.push({ ...fact, title: await redact("a title", fact.title) });
    else if (fact.type === "label") facts.push({ ...fact, label: await redact("a label", fact.label) });
    else facts.push(fact);
  }
  const texts: Copy["texts"] = {};
  for (const [id, text] of Object.entries(copy.texts)) texts[id] = await redact("a description", text);
  return { ...copy, facts, texts };
}

async function withSentForms(session: Session, copy: Copy, call: Call): Promise<Copy> {
  const anchors = new Map(
    copy.facts.flatMap((fact) => (fact.type === "anchor" ? [[anchorId(fact.anchor), fact.anchor]] : [])),
  );
  const parents = new Map<CheckpointId, CheckpointId | null>();
  const forms = new Map<string, RevisionForms>();
  const [facts, uploads, changes]: [SessionFact[], PendingUpload[], Change[]] = [[], [], [...copy.changes]];
  const [replaced, secrets, unfiltered] = [new Set<string>(), new Set<string>(), new Map<string, string>()];
  for (const fact of copy.facts) {
    if (fact.type === "checkpoint") parents.set(fact.id, fact.parent);
    if (fact.type !== "revision") {
      facts.push(fact);
      continue;
    }
    replaced.add(treesOf(fact.contents).join());
    const anchor = anchors.get(fact.anchor);
    if (!anchor) continue;
    const parent =
      forms.get(`${parents.get(fact.checkpoint)}/${fact.anchor}`) ?? sentWhole(session.baseContents(anchor));
    const made = await outgoing({ session, workspace: null }, { contents: fact.contents, anchor, parent });
    forms.set(`${fact.checkpoint}/${fact.anchor}`, made);
    facts.push({ ...fact, contents: made.sent });
    uploads.push(session.revisionUpload(made.sent, parent.sent, anchor));
    changes.push(...session.localObjects.hold(treesOf(made.sent)), ...session.exact.add(fact.checkpoint, made));
    for (const path of made.secrets) secrets.add(path);
    for (const { path, reason } of made.unfiltered) unfiltered.set(path, reason);
  }
  const unpushed = new Set<string>();
  for (const anchor of anchors.values()) for (const path of await unpushedSecrets(session, anchor)) unpushed.add(path);
  const named = { secrets: [...secrets], unpushed: [...unpushed] };
  if (copy.secrets === "refuse")
    refuseSecrets(
      session,
      named,
      "copy a session that never held such files, or agree to send them; nothing was copied",
    );
  warnOfFiles(session, { ...named, unfiltered: [...unfiltered].map(([path, reason]) => ({ path, reason })) }, call);
  const others = copy.uploads.filter((upload) => upload.kind !== "trees" || !replaced.has(upload.roots.join()));
  return { ...copy, facts, uploads: [...uploads, ...others], changes };
}
