import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { agentNamed, type ConversationOnDisk, within, withPastConversation } from "../../agents/index.ts";
import type { Output, Request } from "../../api/operations.ts";
import { randomHex } from "../../crypto/sodium.ts";
import { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { Locks } from "../../runtime/locks.ts";
import { anchorId, type SessionFact } from "../../timeline/facts.ts";
import { storeUnbookmarked } from "../conversation/intake.ts";
import { outlineOf } from "../conversation/stored.ts";
import { emptyAnchor } from "../core/anchors.ts";
import { contextUploads, partOf, withParts } from "../core/context.ts";
import type { Device } from "../core/device.ts";
import type { Session } from "../core/session.ts";
import { PERSONAL } from "../core/space.ts";
import { pullIfPossible } from "../syncing/sync.ts";
import { type PastProject, pastProjectAt, sessionFor } from "./imported-sessions.ts";
import { type NewConversation, scan, skipFor } from "./scan.ts";

const locks = new Locks<string>();

/**
 * Imports the past conversations that no session holds yet. Each is one durable step, so a run that is interrupted loses
 * nothing, and the next goes on from there.
 */
export function importConversations(
  device: Device,
  request: Request<"importConversations">,
  call: Call,
): Promise<Output<"importConversations">> {
  request.agents?.forEach(agentNamed);
  return locks.run(device.home, async () => {
    const scratch = join(device.home, "run", "import");
    await rm(scratch, { recursive: true, force: true });
    await mkdir(scratch, { recursive: true, mode: 0o700 });
    // Another device may have imported the same conversations.
    await pullIfPossible(
      device.spaces.all().filter(({ record }) => record.personal),
      call,
    );
    const { fresh, kept, skipped } = await scan(device, request, scratch, call);
    const projects = new Map<string, PastProject>();
    const taken: { bytes: number; project: string }[] = [];
    for (const [done, conversation] of fresh.entries()) {
      call.signal?.throwIfAborted();
      const { past, cwd, bytes } = conversation;
      const project = projects.get(cwd) ?? (await pastProjectAt(device, cwd));
      projects.set(cwd, project);
      if (request.dryRun) {
        taken.push({ bytes, project: project.project });
        continue;
      }
      call.progress({ step: "importing conversations", done, total: fresh.length });
      const space = await device.spaces.find(PERSONAL);
      space.membership.throwIfRevoked();
      await withPastConversation({ env: call.env, scratch }, past, async (found) => {
        if (!found) return;
        await addConversation(
          await sessionFor(device, space, project, conversation),
          conversation,
          found,
          project,
          call,
        );
        taken.push({ bytes, project: project.project });
      }).catch((error: unknown) => skipped.push(skipFor(past.path, error, call)));
    }
    return {
      imported: taken.length,
      bytes: taken.reduce((sum, { bytes }) => sum + bytes, 0),
      projects: new Set(taken.map(({ project }) => project)).size,
      kept,
      skipped,
      dryRun: request.dryRun ?? false,
    };
  });
}

/** Stores a conversation, and adds its checkpoint at the end of the session's line. */
async function addConversation(
  session: Session,
  { id: conversation, title, time, size }: NewConversation,
  found: ConversationOnDisk,
  { root }: PastProject,
  call: Call,
): Promise<void> {
  const { device, timeline, objects, space } = session;
  const origin = { ...found.origin, root, directory: within(root, found.cwd) ?? "" };
  const line = timeline.checkpoints().filter(({ imported }) => imported);
  const before = line.findLast(({ imported }) => imported?.conversation === conversation)?.context ?? null;
  const earlier = await partOf(session, before, "conversation", call)
    .then((part) => part && outlineOf(objects, part))
    .catch(() => null);
  const part = await storeUnbookmarked(
    session,
    { ...found, origin },
    device.settings.orDefaults(null).agents.redact,
    earlier ?? undefined,
  );
  const context = await withParts(objects, null, { conversation: part });

  const [id, anchor, isFirst] = [CheckpointId.parse(randomHex(24)), emptyAnchor(objects.emptyTree), !timeline.anchor];
  const parent = line.at(-1)?.id ?? null;
  const imported = { conversation, size };
  const facts: SessionFact[] = [
    { type: "checkpoint", id, parent, title, time, context, agent: origin.agent, mergedFrom: null, imported },
    { type: "revision", checkpoint: id, anchor: anchorId(anchor), contents: session.baseContents(anchor), token: 0 },
  ];
  const uploads = contextUploads(context, earlier ? before : null);
  const edit = { facts, uploads, time: Math.max(time, (await space.replica.activity()).get(session.id) ?? 0) };
  await (isFirst
    ? session.recordFirst({ ...edit, facts: [{ type: "anchor", anchor, token: 0 }, ...facts] })
    : session.record(edit));
}
