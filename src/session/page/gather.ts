import type { Output, PageData } from "../../api/operations.ts";
import { showPath } from "../../git/objects/path.ts";
import type { Call } from "../../runtime/call.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { conversationsOnLine } from "../conversation/collection.ts";
import type { Landing } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { withoutSecrets } from "../core/wording.ts";
import { conversations } from "../reading/conversations.ts";
import { logEntryBuilder } from "../reading/log.ts";
import { show } from "../reading/show.ts";
import { sessions } from "../sessions/sessions.ts";
import { base } from "../update/base.ts";
import { Cleaner } from "./cleaner.ts";
import { gatherDiffs, rangesOf, tipsOf } from "./diffs.ts";
import { Budget, Pool } from "./pool.ts";
import { gatherRecordings } from "./recordings.ts";
import { gatherReviews } from "./reviews.ts";
import { Threads } from "./threads.ts";
import { TouchedFiles } from "./touched-files.ts";

export type PageContents = NonNullable<Output<"exportSession">["page"]>;

/** Wraps `call` so that it passes each warning on once, though many checkpoints raise it. */
function warningOnce(call: Call): Call {
  const said = new Set<string>();
  const warn = (message: string): void => {
    if (!said.has(message)) call.warn(message);
    said.add(message);
  };
  return { signal: call.signal, env: call.env, progress: (progress) => call.progress(progress), warn };
}

async function gatherCheckpoints(
  session: Session,
  saved: Checkpoint[],
  threads: Threads,
  budget: Budget,
  call: Call,
): Promise<Pick<PageData, "checkpoints" | "notes">> {
  const [checkpoints, notes]: [PageData["checkpoints"], Pool<PageData["notes"][number]>] = [{}, new Pool(budget)];
  // The newest come first: they have the longest conversations, so one that is too large stops the export at once.
  const all = saved.toReversed();
  for (const [done, { id, context }] of all.entries()) {
    call.signal?.throwIfAborted();
    call.progress({ step: "gathering conversations", done, total: all.length });
    const request = { session: session.id, ref: id };
    const { parts } = await conversationsOnLine(session, { context, position: id }, call);
    const listed = [];
    for (const one of await conversations(session.device, request, call)) {
      const part = parts.get(one.id);
      if (part) listed.push({ ...one, agentId: "", thread: await threads.add(one.id, part) });
    }
    // The files come with the diffs, which leave some out and need no git process for each checkpoint.
    const { files: _, handoff, ...details } = await show(session.device, request, call, { withFiles: false });
    checkpoints[id] = { details, handoff: notes.add(handoff), conversations: listed };
  }
  return { checkpoints, notes: notes.items };
}

async function summaryOf({ device, id }: Session): Promise<PageData["summary"]> {
  const summary = (await sessions(device, { all: true })).find((one) => one.id === id);
  if (!summary) throw new Error("the session went away while it was being exported");
  return { ...summary, space: "", spaceId: "", paths: [], unsynced: false, behindBase: false };
}

async function cleanerFor(session: Session, log: PageData["log"], threads: Threads, call: Call): Promise<Cleaner> {
  const { device, header } = session;
  const wordings = new Set([header.name, ...log.flatMap((one) => [one.title, one.description, ...one.labels])]);
  const rewordings = new Map<string, string>();
  for (const text of wordings)
    rewordings.set(text, await withoutSecrets(device, call, "a name, title or description", text));
  const workspaces = device.workspaces.all().flatMap(({ root, session: id }) => (id === session.id ? [root] : []));
  return new Cleaner([...threads.roots, ...workspaces], [call.env.HOME ?? "", device.home], rewordings);
}

/**
 * Gathers what a page holds, and says what that is. It reads the session as a device with no workspace would, and only
 * by the ids of surviving checkpoints, so it takes nothing from a capture, an unsaved turn or dropped work.
 */
export async function gather(
  session: Session,
  landing: Landing | undefined,
  caller: Call,
): Promise<{ data: PageData; contents: PageContents }> {
  const { device } = session;
  const [view, call, budget] = [{ session, workspace: null }, warningOnce(caller), new Budget()];
  // These are taken at one moment, because an agent may go on saving while the export runs.
  const [saved, tips] = [[...session.timeline.checkpoints()], tipsOf(session, landing)];
  const log = saved.map(logEntryBuilder(view));
  const ranges = await rangesOf(view, tips, call);
  const [touched, ends] = [new TouchedFiles(session), ranges.flatMap(({ from, to }) => [from, to])];
  await touched.examine(ends, call);
  const threads = new Threads(session, { touched, budget });
  const { checkpoints, notes } = await gatherCheckpoints(session, saved, threads, budget, call);

  const cleaner = await cleanerFor(session, log, threads, call);
  const words = cleaner.value({
    summary: await summaryOf(session),
    base: await base(device, { session: session.id }, call),
    log,
    checkpoints,
    notes,
    messages: threads.messages.items,
  });
  const data: PageData = {
    time: new Date(device.clock.now()).toISOString(),
    ...words,
    threads: threads.threads.items,
    reviews: await gatherReviews(view, { landing, latest: saved.at(-1)?.id }, { touched, cleaner, budget }, call),
    ...(await gatherDiffs(view, ranges, { touched, budget }, call)),
    ...(await gatherRecordings(session, tips, { cleaner, budget }, call)),
    leftOut: touched.leftOut.size,
  };
  const contents = {
    checkpoints: data.log.length,
    files: touched.shown.length,
    conversations: new Set(data.messages.map(({ conversation }) => conversation)).size,
    recording: data.castLines.length > 0,
    leftOut: [...touched.leftOut].map(([path, reason]) => ({ path: showPath(path), reason })),
  };
  return { data, contents };
}
