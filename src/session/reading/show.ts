import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid, SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { baseUnder } from "../../timeline/facts.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { type Handoff, readHandoff } from "../conversation/stored.ts";
import { partOf } from "../core/context.ts";
import type { Device } from "../core/device.ts";
import { changeAt, type Point, pointAt, type View } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { describePublication, type Publication } from "../following/published.ts";
import { resolveReadable } from "../proposals/proposal.ts";
import { withReadView } from "../sessions/landing.ts";
import { linksOf } from "../sessions/link.ts";
import type { Capture } from "../state/captures.ts";
import { linesByAuthor, toolCallsBetween } from "./authorship.ts";
import { earlierFormsOfCurrent } from "./conversations.ts";
import { type Diff, describeDiff } from "./diff.ts";
import { type LogEntry, logEntryBuilder } from "./log.ts";
import { type NewPrompts, newPrompts } from "./new-prompts.ts";
import { newSince, transcriptOf, visible } from "./transcript.ts";
import type { AnsweredToolCall } from "./turn-work.ts";
import { totalUsage, type Usage, usageOf } from "./usage.ts";
import { readableTrees } from "./without-anchor.ts";

/**
 * What a context holds. The outer usage is what was added since the parent; the usage in `conversation` is the total.
 */
interface ContextDetails extends Usage {
  conversation: (Usage & { agent: string; messages: number; newMessages: number; subagents: string[] }) | null;
  handoff: Handoff | null;
  recording: boolean;
  prompts: NewPrompts;
}

interface Details extends LogEntry, Diff, ContextDetails {
  lines: { agent: number; person: number };
  session: SessionId;
  anchor: Oid | null;
  whole: Whole | undefined;
}

/** All that a commit, a branch or a pull request changes in the base. */
interface Whole {
  links: string[];
  published: Publication | null;
  files: Diff["files"];
}

/** Describes a checkpoint or a capture, with what it changed since its parent. */
export function show(
  device: Device,
  request: Request<"show">,
  call: Call,
  { withFiles = true } = {},
): Promise<Details> {
  return withReadView(device, request, call, async (view) => {
    const point = await resolveReadable(view, request.ref);
    if (point.kind === "base") {
      throw new WaymarkError(
        "not-a-checkpoint",
        "the base has no changes of its own",
        "see `waymark status`, or name a checkpoint from `waymark log`",
      );
    }
    const item = point.kind === "checkpoint" ? point.checkpoint : point.capture;
    if (point.kind === "checkpoint" && point.checkpoint.imported)
      call.warn("this conversation was imported, and has no files of its own");
    const entry = logEntryBuilder(view)(item);
    const { parent, point: saved } = changeAt(view, point);
    const trees = await readableTrees(view, parent, saved, call);
    const diff = withFiles
      ? await describeDiff(view, trees, [], request.patch ?? false)
      : { files: [], patch: "", patchBase64: null };
    const { toolCalls, ...contextDetails } = await describeContext(view.session, [parent, saved], item, call);
    const lines = await linesByAuthor(view.session.objects, trees, diff.files, toolCalls);
    return {
      ...entry,
      session: view.session.id,
      anchor: baseUnder(saved.anchor).commit,
      ...diff,
      ...contextDetails,
      lines,
      whole: view.landing?.checkpoint === item.id ? await wholeOf(view, point, call) : undefined,
    };
  });
}

async function wholeOf(view: View, point: Point, call: Call): Promise<Whole> {
  const { session, landing } = view;
  const trees = await readableTrees(view, pointAt(view, null, point.anchor), point, call);
  return {
    links: await linksOf(session),
    published: landing?.published ? describePublication(session.timeline, landing.published) : null,
    files: (await describeDiff(view, trees, [], false)).files,
  };
}

/**
 * Describes an item's context. It only warns if the context is unreachable or in a newer format, so that the files are
 * still shown.
 */
async function describeContext(
  session: Session,
  points: [parent: Point, point: Point],
  item: Checkpoint | Capture,
  call: Call,
): Promise<ContextDetails & { toolCalls: AnsweredToolCall[] }> {
  const [{ context }, { context: parent }] = [item, points[0]];
  try {
    const transcript = await transcriptOf(session, context, call);
    const earlier = await earlierFormsOfCurrent(session, parent, context, call);
    const messages = visible(transcript?.messages ?? [], {});
    return {
      ...(await usageOf(session, item, call)),
      conversation: transcript && {
        agent: transcript.agent,
        messages: messages.length,
        newMessages: messages.filter(newSince(...earlier)).length,
        subagents: transcript.subagents.map(({ id }) => id),
        ...totalUsage(transcript),
      },
      handoff: await readHandoff(session, context, call),
      recording: (await partOf(session, context, "recording", call)) !== null,
      prompts: await newPrompts(session, ...points, call),
      toolCalls: await toolCallsBetween(session, parent, context, call),
    };
  } catch (error) {
    call.signal?.throwIfAborted();
    if (!(error instanceof WaymarkError)) throw error;
    call.warn(`its conversation and note cannot be shown, so no line counts as the agent's: ${error.message}`);
    const prompts = { count: 0, first: [] };
    return { tokens: null, cost: null, conversation: null, handoff: null, recording: false, prompts, toolCalls: [] };
  }
}
