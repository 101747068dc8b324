// Lists a line's conversations, and finds the one that the user names.

import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import { withoutReminders } from "../../agents/copying/tool-records.ts";
import { EARLIER, type Format, MAIN, messagesIn, withoutMarks } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import { atMost } from "../../runtime/cache-size.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import { asTyped } from "../../text/typed-prompt.ts";
import { chunksOf } from "../conversation/chunks.ts";
import {
  type ChosenConversation,
  type Conversations,
  conversationsIn,
  conversationsOnLine,
  firstIdOf,
} from "../conversation/collection.ts";
import { contextNow } from "../conversation/current-context.ts";
import { outlineOf } from "../conversation/stored.ts";
import { conversationOfTranscript } from "../conversation/transcripts.ts";
import type { Device } from "../core/device.ts";
import { type Point, pointAt, type View } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { resolveReadable } from "../proposals/proposal.ts";
import { withReadView } from "../sessions/landing.ts";
import { newSince, type Transcript, transcriptIn, visible } from "./transcript.ts";

const LONGEST_TITLE = 80;
const SHORTEST_PREFIX = 4;

interface Summary {
  agent: Format;
  /** The agent's own id for it. */
  agentId: string;
  /** The start of its first prompt. */
  title: string;
  turns: number;
  messages: number;
  /** When it got its last prompt. */
  time: string | null;
}

export interface ListedConversation extends Summary {
  id: string;
  current: boolean;
}

const summaries = new LRUCache<Oid, Summary>({ ...atMost(10_000), ttl: 3_600_000, ttlAutopurge: true });
const openings = new LRUCache<Oid, string>(atMost(10_000));

async function describe(session: Session, part: Oid): Promise<Summary> {
  const known = summaries.get(part);
  if (known) return known;
  const { messages, agent } = await transcriptIn(session, part);
  const prompts = messages.filter(({ role, midTurn }) => role === "user" && !midTurn);
  const [first, time] = [prompts[0], prompts.at(-1)?.time ?? null];
  const words = [
    ...asTyped(withoutReminders(first?.text ?? ""))
      .slice(0, 20 * LONGEST_TITLE)
      .trim()
      .replace(/\s+/g, " "),
  ];
  const summary = {
    agent,
    agentId: (await outlineOf(session.objects, part)).origin.id,
    title: words.slice(0, LONGEST_TITLE).join("") + (words.length > LONGEST_TITLE ? "…" : ""),
    turns: prompts.filter(({ copied }) => !copied).length,
    messages: visible(messages, { thinking: true }).length,
    time: time === null ? null : new Date(time).toISOString(),
  };
  summaries.set(part, summary);
  return summary;
}

/** Identifies a conversation's first prompt, which a fork shares with its source. It reads only as far as that prompt. */
async function openingOf({ objects }: Session, part: Oid): Promise<string> {
  const known = openings.get(part);
  if (known !== undefined) return known;
  const { origin, files } = await outlineOf(objects, part);
  const inherited = [...files.keys()].filter((name) => name.startsWith(EARLIER)).length;
  const oldest = files.get(inherited > 0 ? EARLIER + (inherited - 1) : MAIN);
  let opening = "";
  for (const chunk of oldest ? await chunksOf(objects, oldest) : []) {
    const messages = messagesIn(origin.agent, withoutMarks(await objects.read(chunk, "blob"), origin));
    const prompt = messages.find(({ role }) => role === "user");
    if (!prompt) continue;
    opening = createHash("sha256").update(`${prompt.time} ${prompt.text}`).digest("base64url");
    break;
  }
  openings.set(part, opening);
  return opening;
}

/** Runs `work` on one of several conversations. If that one is damaged or too new, it warns, so the rest are still read. */
async function ifReadable<Result>(id: string, call: Call, work: () => Promise<Result>): Promise<Result | null> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof WaymarkError)) throw error;
    call.warn(`the conversation ${short(id)} is left out: ${error.message}`);
    return null;
  }
}

/** Lists the conversations by their last prompts, so the current one is last. One that was rewound whole is left out. */
export async function listOf(
  session: Session,
  { current, parts }: Conversations,
  call: Call,
): Promise<ListedConversation[]> {
  const listed: ListedConversation[] = [];
  for (const [id, part] of parts) {
    call.signal?.throwIfAborted();
    const summary = await ifReadable(id, call, () => describe(session, part));
    if (summary && (summary.messages > 0 || id === current)) listed.push({ id, ...summary, current: id === current });
  }
  return listed.sort((a, b) => Number(a.current) - Number(b.current) || (a.time ?? "").localeCompare(b.time ?? ""));
}

/**
 * Returns the forms in which `earlier` holds the start of a conversation: its own earlier form, or else the
 * conversations that it may have been forked from.
 */
export async function earlierForms(
  session: Session,
  earlier: Conversations,
  id: string,
  part: Oid,
): Promise<Transcript[]> {
  const own = earlier.parts.get(id);
  if (own) return [await transcriptIn(session, own)];
  const forms: Transcript[] = [];
  const opening = earlier.parts.size > 0 && (await openingOf(session, part));
  for (const other of opening ? earlier.parts.values() : [])
    if ((await openingOf(session, other).catch(() => "")) === opening) forms.push(await transcriptIn(session, other));
  return forms;
}

/** As `earlierForms`, for the current conversation of `context`. */
export async function earlierFormsOfCurrent(
  session: Session,
  earlier: Oid | null,
  context: Oid | null,
  call: Call,
): Promise<Transcript[]> {
  const current = currentOf(await conversationsIn(session, context, call));
  return current ? earlierForms(session, await conversationsIn(session, earlier, call), current.id, current.part) : [];
}

const currentOf = ({ current, parts }: Conversations): ChosenConversation | null => {
  const part = current && parts.get(current);
  return current && part ? { id: current, part, isCurrent: true } : null;
};

/** Finds a conversation by its id or by the agent's own id for it, whole or by its start. Without one, the current one. */
export async function chooseConversation(
  { session, workspace }: View,
  conversations: Conversations,
  name: string | undefined,
): Promise<ChosenConversation | null> {
  if (name === undefined) return currentOf(conversations);
  const exact = conversations.parts.get(name);
  if (exact) return { id: name, part: exact, isCurrent: name === conversations.current };
  const all = await Promise.all(
    [...conversations.parts].map(async ([id, part]) => {
      const origin = (await outlineOf(session.objects, part).catch(() => null))?.origin;
      return { id, part, names: origin ? [id, origin.id] : [id], began: origin && firstIdOf({ ...origin, id: name }) };
    }),
  );
  const known = workspace && (await conversationOfTranscript(workspace, name));
  const [found, ...more] =
    [
      all.filter(({ id }) => id === known),
      all.filter(({ names }) => names.includes(name)),
      all.filter(({ id, began }) => id === began),
      all.filter(({ names }) => name.length >= SHORTEST_PREFIX && names.some((one) => one.startsWith(name))),
    ].find((matches) => matches.length > 0) ?? [];
  const hint = "`waymark conversation --list` gives the ids";
  if (!found) throw new WaymarkError("unknown-conversation", `this line has no conversation "${name}"`, hint);
  if (more.length > 0)
    throw new WaymarkError("ambiguous-conversation", `"${name}" fits more than one conversation`, hint);
  return { id: found.id, part: found.part, isCurrent: found.id === conversations.current };
}

/** Finds the point that `ref` names, and its line's conversations. Without a ref, a workspace's unsaved turns count. */
export async function conversationsAt(
  view: View,
  ref: string | undefined,
  call: Call,
): Promise<{ point: Point; conversations: () => Promise<Conversations> }> {
  const point = await resolveReadable(view, ref ?? "@");
  const now = ref === undefined && view.workspace ? await contextNow(view.workspace) : null;
  // Only the steps above need the workspace's lock, so fetching and reading a long conversation delays no save.
  return {
    point,
    conversations: async () =>
      now?.part
        ? now.conversations
        : conversationsOnLine(view.session, { ...point, ...(now && { context: null }) }, call),
  };
}

export async function conversations(
  device: Device,
  request: Request<"conversations">,
  call: Call,
): Promise<(ListedConversation & { newMessages: number })[]> {
  const {
    view,
    point,
    conversations: read,
  } = await withReadView(device, request, call, async (view) => ({
    view,
    ...(await conversationsAt(view, request.ref, call)),
  }));
  const { session } = view;
  const all = await read();
  const isSaved = point.kind === "checkpoint" && (request.ref !== undefined || !view.workspace);
  const parent = pointAt(view, isSaved ? point.checkpoint.parent : point.position, point.anchor);
  const earlier = await conversationsOnLine(session, parent, call);
  const listed = [];
  for (const one of await listOf(session, all, call)) {
    const part = all.parts.get(one.id);
    const isSame = !part || part === earlier.parts.get(one.id);
    const isNew = newSince(...(isSame ? [] : await earlierForms(session, earlier, one.id, part)));
    const messages = isSame ? [] : visible((await transcriptIn(session, part)).messages, { thinking: true });
    listed.push({ ...one, newMessages: messages.filter(isNew).length });
  }
  return listed;
}
