import { existsSync, statSync } from "node:fs";
import { agentNamed, endsStopped, parseHookPayload } from "../../src/agents/index.ts";
import type { Request } from "../../src/api/operations.ts";
import { type Call, unattended } from "../../src/runtime/call.ts";
import { DAY, SECOND } from "../../src/runtime/durations.ts";
import { hook } from "../../src/session/agent/hook.ts";
import { readFileRange } from "../../src/session/conversation/intake.ts";
import type { Device } from "../../src/session/core/device.ts";
import type { Log } from "../machine/log.ts";

const LOOK_EVERY_MS = SECOND;
const TAIL_BYTES = 1024 * 1024;

const sizeOf = (path: string): number => statSync(path, { throwIfNoEntry: false })?.size ?? 0;

/**
 * Watches the transcript of each turn under way, and keeps the turn as soon as that shows that the user stopped it. No
 * hook runs then, and the user may go to another machine before the next one.
 */
export class StoppedTurns {
  readonly #device: Device;
  readonly #log: Log;
  readonly #stopping: AbortSignal;
  readonly #timers = new Map<string, NodeJS.Timeout>();

  constructor({ device, log, stopping }: { device: Device; log: Log; stopping: AbortSignal }) {
    this.#device = device;
    this.#log = log;
    this.#stopping = stopping;
    stopping.addEventListener("abort", () => {
      for (const transcript of this.#timers.keys()) this.#end(transcript);
    });
  }

  /** Handles a hook. A prompt hook begins the watch of its transcript, and any other hook ends it. */
  async onHook(request: Request<"hook">, call: Call): ReturnType<typeof hook> {
    const given = parseHookPayload(request.payload);
    if (!given?.transcript) return hook(this.#device, request, call);
    this.#end(given.transcript);
    const start = sizeOf(given.transcript);
    const result = await hook(this.#device, request, call);
    const { workspaces } = this.#device;
    const isKept = !existsSync(given.cwd) || workspaces.get(workspaces.rootOf(given.cwd));
    if (request.event === "prompt" && !this.#stopping.aborted && isKept)
      this.#watch(given.transcript, start, request, { ...unattended, env: call.env });
    return result;
  }

  #watch(transcript: string, start: number, request: Request<"hook">, call: Call): void {
    const device = this.#device;
    const [agent, began] = [agentNamed(request.agent), device.clock.now()];
    let seen = start;
    const look = async (): Promise<void> => {
      const size = sizeOf(transcript);
      if (device.clock.now() - began > DAY) return this.#end(transcript);
      if (size === seen) return;
      seen = size;
      if (!endsStopped(agent, readFileRange(transcript, Math.max(start, size - TAIL_BYTES), size))) return;
      this.#end(transcript);
      await device.collectionLock.shared(() => hook(device, { ...request, event: "turn", notify: false }, call, began));
    };
    const fail = (error: unknown): void => {
      if (this.#timers.get(transcript) === timer) this.#end(transcript);
      this.#log.failure("stopped-turn", error);
    };
    const timer = setInterval(() => look().catch(fail), LOOK_EVERY_MS);
    this.#end(transcript);
    this.#timers.set(transcript, timer);
  }

  #end(transcript: string): void {
    clearInterval(this.#timers.get(transcript));
    this.#timers.delete(transcript);
  }
}
