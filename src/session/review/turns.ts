// Finds the turns that each checkpoint added. A line of 200 autosaves has 200 forms of one conversation, so this parses
// the newest whole, and of the others only the chunks that they appended.
import { MAIN, type Message, messagesIn, withoutMarks } from "../../agents/index.ts";
import type { Oid } from "../../domain/ids.ts";
import { chunksOf } from "../conversation/chunks.ts";
import { type Conversations, withOtherTurns } from "../conversation/collection.ts";
import { outlineOf } from "../conversation/stored.ts";
import type { Session } from "../core/session.ts";
import { earlierForms } from "../reading/conversations.ts";
import { keyOf, newSince, type Transcript, transcriptIn, visible } from "../reading/transcript.ts";
import { type AnsweredToolCall, toolCallsIn } from "../reading/turn-work.ts";

/** A prompt and all that answers it. */
export interface Turn {
  /** The same in every form of the conversation, and in its forks. */
  key: string;
  conversation: string;
  /** The newest stored form that has it, and that form parsed. */
  part: Oid;
  transcript: Transcript;
  prompt: Message | null;
  /** The prompt's place among the conversation's visible messages. */
  index: number;
  isAnswered: boolean;
  /** With those of its subagents. */
  toolCalls: AnsweredToolCall[];
  /** Whether its conversation records any tool call. If not, a turn without one may still have changed files. */
  logsTools: boolean;
}

/** The part of a turn that is new in a checkpoint. */
export interface Gain {
  turn: Turn;
  answers: Message[];
}

interface Placed {
  message: Message;
  turn: Turn;
}

/** One parsed form of a conversation. */
interface Form {
  placed: Placed[];
  /** Each message under both of its keys. Null where two have the same. */
  byKey: Map<string, Placed | null>;
}

const isSaid = ({ role }: Message): boolean => role === "user" || role === "assistant";

/** Some formats number their messages, and a chunk on its own then gives them other ids. */
const contentKeyOf = ({ role, time, text, tools }: Message): string =>
  JSON.stringify([role, time, text, tools.map(({ id }) => id)]);

export class TurnFinder {
  readonly #session: Session;
  readonly #turns = new Map<string, Turn>();
  /** The form of each conversation that was parsed last. */
  readonly #forms = new Map<string, Form>();

  constructor(session: Session) {
    this.#session = session;
  }

  /** Lists the turns that gained messages from `before` to `after`, by their prompts' times. Ask for the newest first. */
  async between(before: Conversations, after: Conversations): Promise<Gain[]> {
    const gains = new Map<Turn, Message[]>();
    for (const id of await withOtherTurns(this.#session.objects, before, after)) {
      const part = after.parts.get(id);
      for (const { turn, message } of part ? await this.#newMessages(before, id, part) : []) {
        const answers = gains.get(turn) ?? [];
        if (message.role === "assistant") answers.push(message);
        gains.set(turn, answers);
      }
    }
    const found = [...gains].map(([turn, answers]) => ({ turn, answers }));
    const timeOf = ({ turn }: Gain): number => turn.prompt?.time ?? 0;
    return found.every(timeOf) ? found.sort((a, b) => timeOf(a) - timeOf(b)) : found;
  }

  async #newMessages(before: Conversations, id: string, part: Oid): Promise<Placed[]> {
    const known = this.#forms.get(id) ?? (await this.parse(id, part));
    const appended = await this.#appended(before.parts.get(id), part);
    const found = appended?.flatMap((message) => {
      const same = known.byKey.get(keyOf(message));
      return (same?.message.text === message.text ? same : known.byKey.get(contentKeyOf(message))) ?? [];
    });
    if (found && found.length > 0 && found.length === appended?.length) return found;
    const isNew = newSince(...(await earlierForms(this.#session, before, id, part)));
    return (await this.parse(id, part)).placed.filter(({ message }) => isNew(message));
  }

  /** Parses the chunks that `part` has beyond `earlier`. Null if it is not simply `earlier` with more. */
  async #appended(earlier: Oid | undefined, part: Oid): Promise<Message[] | null> {
    if (!earlier) return null;
    const { objects } = this.#session;
    const [old, { origin, files }] = [await outlineOf(objects, earlier), await outlineOf(objects, part)];
    const [oldMain, main] = [old.files.get(MAIN), files.get(MAIN)];
    if (!oldMain || !main) return null;
    const [had, has] = [await chunksOf(objects, oldMain), await chunksOf(objects, main)];
    if (had.some((chunk, at) => has[at] !== chunk)) return null;
    const pieces: Buffer[] = [];
    for (const chunk of has.slice(had.length)) pieces.push(withoutMarks(await objects.read(chunk, "blob"), origin));
    return visible(messagesIn(origin.agent, Buffer.concat(pieces)), { thinking: true }).filter(isSaid);
  }

  /** Parses one form of a conversation whole, and makes it the one in which appended messages are looked up. */
  async parse(conversation: string, part: Oid): Promise<Form> {
    const transcript = await transcriptIn(this.#session, part);
    const toolCalls = toolCallsIn(transcript, conversation);
    const own = new Map<Message | null, Turn>();
    const form: Form = { placed: [], byKey: new Map() };
    let turn: Turn | undefined;
    for (const [index, message] of visible(transcript.messages, { thinking: true }).entries()) {
      if (!isSaid(message)) continue;
      const prompt = message.role === "user" ? message : null;
      if (prompt || !turn) {
        const key = message.time === null ? `${conversation} ${keyOf(message)}` : `${keyOf(message)} ${message.text}`;
        const logsTools = toolCalls.length > 0;
        const fresh = {
          key,
          conversation,
          part,
          transcript,
          prompt,
          index,
          isAnswered: false,
          toolCalls: [],
          logsTools,
        };
        // The newest form has the most of each turn, so a turn that is known stays as it is.
        turn = this.#turns.get(`${conversation} ${key}`) ?? fresh;
        this.#turns.set(`${conversation} ${key}`, turn);
        if (turn === fresh) own.set(prompt, turn);
      }
      turn.isAnswered ||= !prompt;
      const placed = { message, turn };
      form.placed.push(placed);
      for (const key of [keyOf(message), contentKeyOf(message)])
        form.byKey.set(key, form.byKey.has(key) ? null : placed);
    }
    for (const toolCall of toolCalls) {
      const { prompt, time } = toolCall;
      // Nothing but the time ties some subagents to the call that started them.
      const asked =
        prompt ?? transcript.messages.findLast((one) => one.role === "user" && (one.time ?? 0) <= (time ?? -1));
      own.get(asked ?? null)?.toolCalls.push(toolCall);
    }
    this.#forms.set(conversation, form);
    return form;
  }
}
