import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { showPath } from "../../git/objects/path.ts";
import type { Device } from "../core/device.ts";
import { refuseTextUnderFilter } from "../outgoing/outgoing.ts";
import { formOf, hasMarkers, suggestFor, textOf } from "../repository/regions.ts";
import { decodeFile, encodeFile } from "../repository/text-form.ts";
import { outcomeOf } from "./decisions.ts";
import type { MergeAttempt, Question } from "./questions.ts";
import { type Answer, loadStop, setStop, UNANSWERED } from "./state.ts";
import { suggestionsFor } from "./suggestions.ts";
import { locate } from "./summary.ts";
import type { Updaters } from "./updater.ts";
import { answerAt, atStop, questionAt, resultOf, stateOf, type UpdateState, viewFiles } from "./view.ts";

/** One question, with what is known when the user answers it. */
interface Asked {
  tried: MergeAttempt;
  question: Question;
  before: Answer;
  suggest: boolean;
}

const usage = (message: string, hint: string): WaymarkError => new WaymarkError("usage", message, hint);

/** Records a decision. Nothing is applied until the update goes on, so it can still be changed. */
export async function resolve(device: Device, request: Request<"resolve">, updaters: Updaters): Promise<UpdateState> {
  const { take, prefer, suggestion, text, textBase64, skip } = request;
  if (
    [take, prefer, suggestion, text, textBase64, skip || undefined].filter((given) => given !== undefined).length !== 1
  )
    throw usage("a file takes one decision", "give one of: a side to take or to prefer, a suggestion, a text, or skip");
  const located = await locate(device, request);
  const { session } = located;
  const updater = updaters.of(session);
  return updater.lock(async () => {
    const stop = await loadStop(session);
    if (!stop) throw new WaymarkError("no-conflicts", "no update awaits a decision here", "run `waymark update`");
    updater.touch();
    return atStop(session, stop, async (tried) => {
      const question = questionAt(tried.questions, request, located.root);
      if ((text ?? textBase64) !== undefined && tried.step.checkpoint && !request.force)
        await refuseTextUnderFilter(session, tried.step.yours, question.path);
      const asked = { tried, question, before: answerAt(stop, question), suggest: stop.automation !== "off" };
      const answer =
        request.region === undefined ? await forFile(asked, request) : await forRegion(asked, request.region, request);
      if (!request.force) await refuseMarkers(asked, answer);
      const files = tried.questions.map((one) => ({
        key: one.key,
        path: one.path,
        kind: one.kind,
        answer: one === question ? answer : answerAt(stop, one),
      }));
      const next = { ...stop, files };
      await device.database.write(setStop(session, next));
      device.emit({ type: "updating", session: session.id });
      return stateOf(located, updater, await viewFiles(tried, next, question));
    });
  });
}

async function forFile(asked: Asked, request: Request<"resolve">): Promise<Answer> {
  const { tried, question, before, suggest } = asked;
  const { take, prefer, suggestion, skip } = request;
  const path = showPath(question.path);
  if (skip) return { ...UNANSWERED, skipped: true };
  const answer = { ...before, skipped: false };
  if (prefer !== undefined) return preferring(asked, prefer);
  if (suggestion !== undefined) {
    const names = suggest ? (await suggestionsFor(tried, question)).map(({ name }) => name) : [];
    if (names.includes(suggestion)) return { ...answer, decision: { kind: "suggestion", name: suggestion } };
    const others =
      names.length > 0 ? `choose from ${names.join(", ")}` : "take yours or theirs, or give an edited text";
    throw usage(`there is no suggestion "${suggestion}" for ${path}`, others);
  }
  if (take === undefined) {
    const own = question.draft?.form ?? (await formOf(tried.merger.store, question.merged));
    const form = request.text === undefined ? "plain" : own;
    const text = encodeFile(form, await givenText(asked, request)).toString("latin1");
    return { ...answer, decision: { kind: "edited", text } };
  }
  if (take !== "merged") return { ...answer, decision: { kind: take } };
  const { draft, kind } = question;
  if (!draft && ["binary", "submodule", "both-edited", "both-added", "renamed-and-edited"].includes(kind))
    throw usage(`the two versions of ${path} cannot be merged`, "take yours or theirs");
  const regions = { ...before.regions };
  for (const [at, region] of suggest ? (draft?.regions.entries() ?? []) : []) {
    const offer = suggestFor(region);
    if (offer?.confident) regions[at] ??= offer.text;
  }
  return { ...answer, regions, decision: { kind: "merged" } };
}

/**
 * Returns the answer with one side's lines in each region that is still open, or in every region if none is. The rest of
 * the file keeps both sides' changes.
 */
function preferring({ question, before }: Asked, side: "yours" | "theirs"): Answer {
  const { draft, kind } = question;
  if (!draft && kind !== "review")
    throw usage(
      `${showPath(question.path)} has no regions to settle (${kind.replaceAll("-", " ")}), so it can only be decided whole`,
      `\`waymark resolve ${showPath(question.path)}\` shows the choices, and what each discards`,
    );
  const all = draft?.regions ?? [];
  const chosen = Object.keys(before.regions).length < all.length ? before.regions : {};
  const regions = Object.fromEntries(all.map((region, at) => [at, chosen[at] ?? region[side]]));
  return { regions, skipped: false, decision: { kind: "merged" } };
}

/** Returns the answer with one region decided. The file is decided once all its regions are. */
async function forRegion(asked: Asked, number: number, request: Request<"resolve">): Promise<Answer> {
  const { question, before, suggest } = asked;
  const { suggestion, skip } = request;
  const take = request.take ?? request.prefer;
  const all = question.draft?.regions ?? [];
  const region = all[number - 1];
  const path = showPath(question.path);
  if (!region) throw usage(`${path} has no region ${number}`, `\`waymark resolve ${path}\` shows what it has`);
  const regions = { ...before.regions };
  if (skip) delete regions[number - 1];
  else if (take === "yours" || take === "theirs") regions[number - 1] = region[take];
  else if (take === undefined && suggestion === undefined) {
    const given = await givenText(asked, request);
    const text = decodeFile(Buffer.from(given, "latin1"))?.text ?? given;
    const end = /\r?\n$/.exec(region.yours || region.theirs)?.[0] ?? "";
    regions[number - 1] = text === "" || text.endsWith("\n") ? text : text + end;
  } else {
    const offer = suggest ? suggestFor(region) : null;
    if (!offer || (suggestion ?? offer.name) !== offer.name)
      throw usage(`region ${number} of ${path} has no such suggestion`, "take yours or theirs, or give its text");
    regions[number - 1] = offer.text;
  }
  return { regions, skipped: false, decision: Object.keys(regions).length === all.length ? { kind: "merged" } : null };
}

/**
 * Returns the user's text with the line ends that both sides agree on, because editors and browsers change them
 * unasked.
 */
async function givenText({ tried, question }: Asked, { text, textBase64 = "" }: Request<"resolve">): Promise<string> {
  const bytes = (text === undefined ? Buffer.from(textBase64, "base64") : Buffer.from(text)).toString("latin1");
  const sides = await Promise.all([question.yours, question.theirs].map((side) => textOf(tried.merger.store, side)));
  const known = sides.join("");
  if (text === undefined || !known.includes("\n")) return bytes;
  if (!known.includes("\r\n")) return bytes.replaceAll("\r\n", "\n");
  return /(?<!\r)\n/.test(known) ? bytes : bytes.replace(/\r?\n/g, "\r\n");
}

async function refuseMarkers({ tried, question }: Asked, answer: Answer): Promise<void> {
  const { store } = tried.merger;
  const outcome = await outcomeOf(tried, question, answer);
  const untouched = outcome?.edits.size === 0 && !outcome.file && question.kind === "renamed-twice";
  const result = untouched
    ? await textOf(store, await tried.merge.at({ ...question, path: question.yours?.path ?? question.path }))
    : outcome && (await resultOf(store, question, outcome));
  if (!hasMarkers(result ?? "")) return;
  for (const side of [question.yours, question.theirs]) if (hasMarkers((await textOf(store, side)) ?? "")) return;
  const path = showPath(question.path);
  throw new WaymarkError(
    "conflicts",
    `conflict markers would be left in ${path}`,
    `decide its regions (\`waymark resolve ${path}\` shows them), settle them with --prefer yours or theirs, or pass --force`,
  );
}
