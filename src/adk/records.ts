// What the service stores: a durable run for each ADK session, and one for each key of app or user state.
import { randomUUID } from "node:crypto";
import * as z from "zod";
import type { Client } from "../api/client.ts";
import type { RunSummary } from "../api/operations/runs.ts";
import type { Input } from "../api/operations.ts";
import { jsonCopy, saveStep } from "../api/run.ts";
import type { CallOptions } from "../api/transport.ts";
import { isWaymarkError } from "../api/typed-errors.ts";
import { newerFormat, WaymarkError } from "../domain/errors.ts";
import { Entry } from "./log.ts";

const VERSION = 1;
const MOST_TRIES = 20;
const kind = "adk";
const Version = z.object({ version: z.int() });
const Stored = z.object({ state: z.object({ value: z.unknown().optional() }), messages: z.array(Entry) });

/** Joins parts into a record's name. Names nest, so that a prefix finds all records of one app or one user. */
export const nameOf = (...parts: string[]): string => parts.map((part) => `${encodeURIComponent(part)}/`).join("");
export const partsOf = (name: string): string[] => name.split("/").slice(0, -1).map(decodeURIComponent);

/** The steps that the next write builds on: `after` is the newest, and `appendTo` the newest whose log can be read. */
export interface Tip {
  after: string;
  appendTo: string;
}

export interface Loaded {
  tip: Tip;
  log: Entry[];
  value: unknown;
  updated: number;
}

type Write = Pick<Input<"runSave">, "phase" | "title" | "filesOf" | "rewoundTurns"> & {
  entry?: Omit<Entry, "step">;
  value?: unknown;
};

/** Runs `attempt`, and tries again if another writer got in first or the save to build on has been dropped. */
export async function retryOnConflict<Result>(attempt: (again: boolean) => Promise<Result>): Promise<Result> {
  for (let tries = 1; ; tries++) {
    try {
      return await attempt(tries > 1);
    } catch (error) {
      if (tries === MOST_TRIES || !isWaymarkError(error, "run-taken-over", "run-exists", "run-state-lost")) throw error;
    }
  }
}

/** Reads and writes records as durable runs of the daemon. */
export class Records {
  readonly #client: Client;
  readonly #options: CallOptions;

  constructor(client: Client, options: CallOptions) {
    this.#client = client;
    this.#options = options;
  }

  async list(prefix: string, pull = false): Promise<RunSummary[]> {
    return (await this.#client.runs({ kind, prefix, pull }, this.#options)).runs;
  }

  /**
   * Reads a record's newest readable save, and warns if that is not the newest. Returns null if there is no such
   * record.
   */
  async read(name: string, before?: string): Promise<Loaded | null> {
    const read = await this.#client
      .runRead({ kind, name, before }, this.#options)
      .catch((error: unknown) => (isWaymarkError(error, "unknown-run", "no-session") ? null : Promise.reject(error)));
    if (!read) return null;
    const { run, found, skipped } = read;
    const fallBack = (reason: string): void =>
      this.#options.onWarning?.(`${name} falls back to an earlier save: ${reason}`);
    if (!found) {
      const message = `no save of ${name} can be used: ${skipped[0]?.reason ?? "none is in the right form"}`;
      throw new WaymarkError(
        "run-state-lost",
        message,
        "bring its checkpoints back with `waymark undo`, or delete the session",
      );
    }
    if (skipped[0]) fallBack(skipped[0].reason);
    const version = Version.safeParse(found.state).data?.version ?? 0;
    if (version > VERSION) throw newerFormat("the ADK session", version);
    const stored = version === VERSION && Stored.safeParse(found).data;
    if (!stored) {
      fallBack("it is not in the right form");
      return this.read(name, found.step);
    }
    const tip = { after: run.step, appendTo: found.step };
    return { tip, log: stored.messages, value: stored.state.value, updated: Date.parse(run.updated) };
  }

  /** Saves one step of a record as a checkpoint, with the files. An empty `tip` creates the record. */
  async write(
    name: string,
    tip: Partial<Tip>,
    { entry, value, ...fields }: Write,
  ): Promise<{ tip: Tip; updated: number }> {
    const step = randomUUID();
    const state = jsonCopy("state", { version: VERSION, value });
    const messages = jsonCopy("messages", entry ? [{ step, ...entry }] : []);
    // Check the entry before saving it: one that cannot be read back would hide all that follow it.
    const [issue] = z.array(Entry).safeParse(messages).error?.issues ?? [];
    if (issue) {
      const message = `${issue.path.slice(1).join(".")}: ${issue.message}`;
      throw new WaymarkError("usage", message, "make the event with ADK's `createEvent`");
    }
    const position = { kind, name, step, after: tip.after ?? null, appendTo: tip.appendTo } as const;
    const input = { ...position, ...fields, state, messages, sync: true, expiresAfterMs: null };
    const { run } = await saveStep(this.#client, input, this.#options);
    return { tip: { after: step, appendTo: step }, updated: Date.parse(run.updated) };
  }

  /** Sets a record's one value, whatever it was. */
  async set(name: string, title: string, value: unknown): Promise<void> {
    await retryOnConflict(async () => {
      const [known] = await this.list(name);
      await this.write(name, { after: known?.step }, { phase: "iteration-end", title, value });
    });
  }

  /** Returns the values of the records under `prefix`, keyed by the last part of their names. */
  async values(prefix: string): Promise<[string, unknown][]> {
    const values: [string, unknown][] = [];
    for (const { name } of await this.list(prefix)) {
      // Treat a value whose checkpoints were all dropped as unset. Failing would block every session of the app.
      const loaded = await this.read(name).catch((error: unknown) => {
        if (!isWaymarkError(error, "run-state-lost")) throw error;
        this.#options.onWarning?.(error.message);
      });
      if (loaded) values.push([partsOf(name).at(-1) ?? "", loaded.value]);
    }
    return values;
  }

  async delete(name: string): Promise<void> {
    await this.#client.runDiscard({ kind, name }, this.#options).catch((error: unknown) => {
      if (!isWaymarkError(error, "unknown-run", "no-session")) throw error;
    });
  }
}
