// Answers the views' queries from the page's data, as the daemon would.
import type { Message } from "../../api/operations/reading.ts";
import type { Input, OperationName, Output, PageData } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { fromRuns, pairKey } from "../../domain/page-format.ts";
import { matchesAll } from "../browser/wording.ts";
import { BASE } from "../session/lineage.ts";

type Answers = { [Name in OperationName]?: (input: Input<Name>, data: PageData) => Output<Name> };

function held<Value>(value: Value | undefined): Value {
  if (value !== undefined) return value;
  throw new WaymarkError("unknown-ref", "this page does not hold that", "go back to another view");
}

const checkpointAt = ({ checkpoints, log }: PageData, ref = log.at(-1)?.id ?? ""): PageData["checkpoints"][string] =>
  held(checkpoints[ref]);

const changesBetween = (data: PageData, from = BASE, to = BASE): PageData["changes"] =>
  from === to ? [] : fromRuns(held(data.diffs[pairKey(from, to)]), data.changes);

const textsIn = (value: unknown): string[] =>
  typeof value === "string" ? [value] : typeof value === "object" && value ? Object.values(value).flatMap(textsIn) : [];

function conversation({ ref, id, subagent, search, offset, limit }: Input<"conversation">, data: PageData): Message[] {
  const chosen = checkpointAt(data, ref).conversations.find((one) => (id === undefined ? one.current : one.id === id));
  const thread = chosen && data.threads[chosen.thread];
  if (!thread) return [];
  const messagesOf = (name: string | undefined): Message[] =>
    fromRuns(
      name === undefined ? thread.messages : held(thread.subagents.find((one) => one.id === name)).messages,
      data.messages,
    );
  const says = ({ text, thinking, tools }: Message): boolean =>
    matchesAll(search ?? "", text, thinking, ...tools.flatMap((tool) => textsIn([tool.name, tool.input, tool.result])));
  const matches = (message: Message): boolean =>
    says(message) || message.tools.some((tool) => tool.subagent !== null && messagesOf(tool.subagent).some(says));
  const messages = messagesOf(subagent);
  return (search === undefined ? messages : messages.filter(matches)).slice(offset).slice(0, limit);
}

const ANSWERS: Answers = {
  review: ({ ref }, { reviews }) => held(reviews.find(({ checkpoint }) => checkpoint === ref) ?? reviews[0]),
  conversation,
  conversations: ({ ref }, data) => checkpointAt(data, ref).conversations,
  show({ ref }, data) {
    const { details, handoff } = checkpointAt(data, ref);
    const files = changesBetween(data, details.parent ?? BASE, ref).map(({ file }) => file);
    return { ...details, files, handoff: data.notes[handoff] ?? null };
  },
  diff({ from, to, paths = [], stat }, data) {
    const isAsked = (path: string): boolean =>
      paths.length === 0 || paths.some((top) => top === "" || path === top || path.startsWith(`${top}/`));
    const changes = changesBetween(data, from, to).filter(({ file }) => isAsked(file.path));
    const patch = stat ? "" : changes.map((change) => change.patch).join("");
    return { files: changes.map(({ file }) => file), patch, patchBase64: null };
  },
  file: ({ ref = "", path }, { files, blobs }) => held(blobs[held(files[pairKey(ref, path)])]),
  recording({ ref = "" }, { recordings, castLines }) {
    const found = recordings[ref];
    if (!found) return { cast: null, duration: 0, ticks: [], truncated: false };
    return { ...found, cast: `${fromRuns(found.cast, castLines).join("\n")}\n` };
  },
};

/** Returns the function that answers a query, given as the daemon would get it, with the text that it would send. */
export const answerer =
  (data: PageData) =>
  async <Name extends OperationName>(name: Name, body: string): Promise<string> => {
    const answer: Answers[Name] = ANSWERS[name];
    return JSON.stringify(held(answer?.(JSON.parse(body), data)));
  };
