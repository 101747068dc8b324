import { randomUUID } from "node:crypto";
import { codeOf, messageOf, WaymarkError } from "../domain/errors.ts";
import { checkSize, type Phase, type RunField, type ToolCall } from "../domain/run-step.ts";
import type { Client } from "./client.ts";
import { pause } from "./daemon-process.ts";
import type { FileChange } from "./fields/operation.ts";
import type { Input, Output } from "./operations.ts";
import type { CallOptions } from "./transport.ts";

/** The phases that a loop names itself. */
export type LoopPhase = Exclude<Phase, "start" | "end">;

export interface RunPolicy {
  /** The phases at which to save. By default all of them, or none if `everyMs` is given. */
  on?: readonly LoopPhase[];
  /** Saves at any phase that comes this long after the last save. */
  everyMs?: number;
  /** The phases whose saves are checkpoints, which sync, or true for all. The others are captures. */
  sync?: boolean | readonly Phase[];
}

export interface RunOptions<State> extends CallOptions {
  /** A session has one run of a name at a time. */
  name: string;
  /** A zod schema, or anything else whose `parse` returns the state or throws. */
  schema?: { parse(value: unknown): State };
  policy?: RunPolicy;
  /** Counted from the last save. One hour by default; null for never. */
  expiresAfterMs?: number | null;
  /** False resumes with the files as they are. */
  restoreFiles?: boolean;
}

export interface Resumption {
  /** The phase at which the state was saved. */
  phase: Phase;
  /** The newer saves that could not be used, and why. */
  skipped: Output<"runRead">["skipped"];
  /** The capture of the unsaved work that the run's files replaced. */
  wip: string | null;
  changes: FileChange[];
}

/** What a `Run` starts with, whether it is new or resumed. */
interface InitialValues<State, Message> {
  step: string | null;
  state: State;
  messages: Message[];
  inFlight: ToolCall[];
  awaitsApproval: boolean;
  resumed: Resumption | null;
}

/** The phases that are saved whatever the policy, because a safe resume depends on them. */
const ALWAYS_SAVED: readonly Phase[] = ["start", "during-tool", "awaiting-approval", "error", "end"];

const MOST_TRIES = 4;

export const warnOnProcess = (message: string): void => process.emitWarning(message, "WaymarkWarning");

/**
 * Copies a value through JSON, so that later changes do not reach the save. It throws if the value is too large, or is
 * not plain data.
 */
export function jsonCopy(field: RunField, value: unknown): ReturnType<typeof JSON.parse> {
  let text: string;
  try {
    text = JSON.stringify(value ?? null, (key, item: unknown) => {
      if (item instanceof Map || item instanceof Set) throw new Error(`"${key}" is a Map or a Set, which JSON empties`);
      return item;
    });
  } catch (error) {
    const hint = "keep only plain objects, arrays, strings, numbers, booleans and null in it";
    throw new WaymarkError("not-json", `the run's ${field} cannot be saved as JSON: ${messageOf(error)}`, hint);
  }
  checkSize(field, Buffer.byteLength(text));
  return JSON.parse(text);
}

/** Sends a save, and sends it again if the daemon dies. That is safe: a save is atomic and carries its step's id. */
export async function saveStep(
  client: Client,
  input: Input<"runSave">,
  options: CallOptions,
): Promise<Output<"runSave">> {
  for (let tries = 1; ; tries++) {
    try {
      return await client.runSave(input, options);
    } catch (error) {
      if (tries === MOST_TRIES || codeOf(error) !== "daemon-died") throw error;
      // A killed daemon's socket can outlast it by a moment.
      await pause(100 * tries);
    }
  }
}

/** A durable run, as the process that executes it sees it. `startRun` and `resumeRun` make it. */
export class Run<State, Message = unknown> {
  readonly name: string;
  /** Change these in place, or replace them: each save takes them as they are at that moment. */
  state: State;
  messages: Message[];
  /** Null if the run has just started. */
  readonly resumed: Resumption | null;
  readonly #client: Client;
  readonly #options: RunOptions<State>;
  readonly #unsettled: Map<string, ToolCall>;
  readonly #running = new Set<ToolCall>();
  #step: string | null;
  #awaitsApproval: boolean;
  #savedAt = performance.now();
  #queue: Promise<unknown> = Promise.resolve();

  constructor(client: Client, options: RunOptions<State>, initial: InitialValues<State, Message>) {
    this.name = options.name;
    this.state = initial.state;
    this.messages = initial.messages;
    this.resumed = initial.resumed;
    this.#client = client;
    this.#options = options;
    this.#unsettled = new Map(initial.inFlight.map((call) => [call.id, call]));
    this.#step = initial.step;
    this.#awaitsApproval = initial.awaitsApproval;
  }

  /** The calls that were cut short, by a crash or by throwing. Each may or may not have taken effect. */
  get inFlight(): ToolCall[] {
    return [...this.#unsettled.values()];
  }

  /** Says that the loop has dealt with a call in `inFlight`: by telling the model, checking, or choosing to repeat it. */
  settle(id: string): void {
    this.#unsettled.delete(id);
  }

  /** Marks a phase, and saves if the policy says so. Once it resolves to true, the save survives any crash. */
  async checkpoint(phase: Phase): Promise<boolean> {
    const { everyMs, on = everyMs === undefined ? null : [], sync } = this.#options.policy ?? {};
    const named = [ALWAYS_SAVED, on ?? [phase], typeof sync === "object" ? sync : []].flat().includes(phase);
    const late = everyMs !== undefined && performance.now() - this.#savedAt >= everyMs;
    if (!named && !late && !this.#awaitsApproval) return false;
    await this.#save(phase, sync === true || (typeof sync === "object" && sync.includes(phase)));
    return true;
  }

  /**
   * Records that the call has begun, runs `work`, and marks `after-tool`, or `error` if it throws.
   * `work` must put the outcome into `state` or `messages` before it returns. A call that throws joins `inFlight`.
   */
  async tool<Result>(call: ToolCall, work: () => Result | Promise<Result>): Promise<Result> {
    const [unsettled] = this.inFlight;
    if (unsettled) {
      throw new WaymarkError(
        "tool-in-flight",
        `the call ${unsettled.id} of ${unsettled.name} was cut short, and may have taken effect`,
        "decide what to do about each call in `run.inFlight`, and pass its id to `run.settle`",
      );
    }
    const begun = { id: call.id, name: call.name, input: call.input };
    this.#running.add(begun);
    await this.checkpoint("during-tool").catch((error: unknown) => {
      this.#running.delete(begun);
      throw error;
    });
    let result: Result;
    try {
      result = await work();
      this.#running.delete(begun);
    } catch (error) {
      // A call that timed out, say, may still have taken effect.
      this.#running.delete(begun);
      this.#unsettled.set(begun.id, begun);
      await this.checkpoint("error").catch((failure: unknown) => this.#warn(messageOf(failure)));
      throw error;
    }
    await this.checkpoint("after-tool");
    return result;
  }

  /** Saves the files a last time, ends the run, and clears its state from this device's captures. */
  async finish(): Promise<void> {
    await this.checkpoint("end");
  }

  #warn(message: string): void {
    (this.#options.onWarning ?? warnOnProcess)(message);
  }

  #fitsSchema(state: unknown): boolean {
    try {
      this.#options.schema?.parse(state);
      return true;
    } catch (error) {
      this.#warn(`the state of the run "${this.name}" fails its schema, so a resume will skip it: ${messageOf(error)}`);
      return false;
    }
  }

  #save(phase: Phase, sync: boolean): Promise<void> {
    const { name, policy: { sync: synced = false } = {}, expiresAfterMs, signal, onProgress } = this.#options;
    const state: unknown = jsonCopy("state", this.state);
    const input = {
      name,
      step: randomUUID(),
      phase,
      state,
      messages: jsonCopy("messages", this.messages),
      calls: jsonCopy("calls", [...this.inFlight, ...this.#running]),
      sync,
      shared: synced === true || (synced !== false && synced.length > 0),
      keepEarlier: !this.#fitsSchema(state),
      expiresAfterMs,
    };
    const saving = this.#queue.then(async () => {
      const options = { signal, onProgress, onWarning: (message: string) => this.#warn(message) };
      const { run } = await saveStep(this.#client, { ...input, after: this.#step }, options);
      this.#step = run.step;
      this.#awaitsApproval = run.awaitsApproval;
      this.#savedAt = performance.now();
    });
    this.#queue = saving.catch(() => {});
    return saving;
  }
}
