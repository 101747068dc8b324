import { isDeepStrictEqual } from "node:util";
import type { Message } from "../../agents/index.ts";
import type { PageData } from "../../api/operations.ts";
import type { Oid } from "../../domain/ids.ts";
import { type Runs, toRuns } from "../../domain/page-format.ts";
import type { Session } from "../core/session.ts";
import { shown } from "../reading/messages.ts";
import { transcriptIn, visible } from "../reading/transcript.ts";
import { type Budget, Pool } from "./pool.ts";
import { messageGuard } from "./tool-calls.ts";
import type { TouchedFiles } from "./touched-files.ts";

/** Gathers the forms that conversations have at checkpoints. Each message is held once, however many forms have it. */
export class Threads {
  readonly threads: Pool<PageData["threads"][number]>;
  readonly messages: Pool<PageData["messages"][number]>;
  /** The directories that the conversations' agents worked in. */
  readonly roots = new Set<string>();
  readonly #session: Session;
  readonly #touched: TouchedFiles;
  readonly #known = new Map<string, number>();
  /** The message that was last added at each place. Most of a form is in the one before, and is not worked out again. */
  readonly #lastAt = new Map<string, { whole: Message; at: number }>();

  constructor(session: Session, { touched, budget }: { touched: TouchedFiles; budget: Budget }) {
    this.#session = session;
    this.#touched = touched;
    this.threads = new Pool(budget);
    this.messages = new Pool(budget);
  }

  /** Adds the stored conversation `part`, without the text that the agent put into its own context. Returns its index. */
  async add(conversation: string, part: Oid): Promise<number> {
    const known = this.#known.get(`${conversation} ${part}`);
    if (known !== undefined) return known;
    const transcript = await transcriptIn(this.#session, part);
    const guard = messageGuard(this.#touched, transcript);
    const starters = new Set(transcript.subagents.map(({ call }) => call));
    const add = (whole: Message, index: number): number => {
      const place = `${conversation} ${index} ${whole.id} ${whole.tools.map(({ id }) => starters.has(id))}`;
      const last = this.#lastAt.get(place);
      if (last && isDeepStrictEqual(last.whole, whole)) return last.at;
      const at = this.messages.add(shown({ message: guard(whole), index, conversation, transcript }));
      this.#lastAt.set(place, { whole, at });
      return at;
    };
    const runsOf = (messages: Message[]): Runs => toRuns(visible(messages, { thinking: true }).map(add));
    const index = this.threads.add({
      messages: runsOf(transcript.messages),
      subagents: transcript.subagents.map(({ id, messages }) => ({ id, messages: runsOf(messages) })),
    });
    this.roots.add(transcript.origin.root);
    this.#known.set(`${conversation} ${part}`, index);
    return index;
  }
}
