import { randomUUID } from "node:crypto";
import { messageOf, WaymarkError } from "../domain/errors.ts";
import type { Client } from "./client.ts";
import { type Resumption, Run, type RunOptions, warnOnProcess } from "./run.ts";
import type { CallOptions } from "./transport.ts";

export interface StartOptions<State, Message> extends RunOptions<State> {
  /** What a new run starts with. */
  state: State;
  messages?: Message[];
  /** False refuses an unfinished run of this name, and leaves it for `resumeRun`. */
  resume?: boolean;
}

function callOptions({ signal, onProgress, onWarning = warnOnProcess }: CallOptions): CallOptions {
  return { signal, onProgress, onWarning };
}

/** Resumes the unfinished run of this name, unless it awaits approval. If there is none, starts it. */
export async function startRun<State, Message = unknown>(
  client: Client,
  options: StartOptions<State, Message>,
): Promise<Run<State, Message>> {
  const { name, state, messages = [], resume = true } = options;
  const { runs } = await client.runs({ prefix: name, pull: true }, callOptions(options));
  if (resume && runs.some((run) => run.name === name)) return takeOver(client, options, true);
  const initial = { step: null, state, messages, inFlight: [], awaitsApproval: false, resumed: null };
  const run = new Run(client, options, initial);
  await run.checkpoint("start");
  return run;
}

/** Resumes an unfinished run at a person's request. Unlike `startRun`, it also resumes one that awaits approval. */
export async function resumeRun<State = unknown, Message = unknown>(
  client: Client,
  options: RunOptions<State>,
): Promise<Run<State, Message>> {
  await client.runs({ prefix: options.name, pull: true }, callOptions(options));
  return takeOver(client, options, false);
}

/** Gives a value the type that the caller declared, with no check. It is used where there is no schema. */
const trusted = (value: ReturnType<typeof JSON.parse>): ReturnType<typeof JSON.parse> => value;

async function takeOver<State, Message>(
  client: Client,
  options: RunOptions<State>,
  automatic: boolean,
): Promise<Run<State, Message>> {
  const { name, schema = { parse: trusted }, restoreFiles, expiresAfterMs } = options;
  const calling = callOptions(options);
  const skipped: Resumption["skipped"] = [];
  for (let before: string | undefined; ; ) {
    const { run, found, ...read } = await client.runRead({ name, before }, calling);
    skipped.push(...read.skipped);
    if (!found) {
      throw new WaymarkError(
        "run-state-lost",
        `no checkpoint of the run "${name}" can be used here: ${skipped[0]?.reason ?? "none is left"}`,
        "resume it on the device that ran it or with a schema that fits, or end it with `waymark runs --discard`",
      );
    }
    const { step: from, phase, inFlight } = found;
    let state: State;
    try {
      state = schema.parse(found.state);
    } catch (error) {
      skipped.push({ step: from, phase, reason: `its state fails the schema: ${messageOf(error)}` });
      before = from;
      continue;
    }
    const request = { name, step: randomUUID(), after: run.step, from, automatic, restoreFiles, expiresAfterMs };
    const { run: now, wip, changes } = await client.runResume(request, calling);
    const [newest] = skipped;
    if (newest) {
      const count = skipped.length === 1 ? "save" : `${skipped.length} saves`;
      calling.onWarning?.(`the run "${name}" falls back to ${phase}, past its last ${count}: ${newest.reason}`);
    }
    if (wip) calling.onWarning?.(`the files are as the run "${name}" saved them; what was there is the capture ${wip}`);
    return new Run(client, options, {
      step: now.step,
      state,
      messages: trusted(found.messages),
      inFlight,
      awaitsApproval: now.awaitsApproval,
      resumed: { phase, skipped, wip, changes },
    });
  }
}
