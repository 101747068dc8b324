import type { Hono } from "hono";
import type * as z from "zod";
import type { Operation } from "../src/api/operation.ts";
import type { Call } from "../src/call.ts";
import type { Device } from "../src/session/device.ts";
import type { Log } from "./log.ts";

/** The use case behind each operation. The type holds each to its schemas. */
export type Handlers<Operations extends Record<string, Operation>> = {
  [Name in keyof Operations]: (
    device: Device,
    request: z.output<Operations[Name]["input"]>,
    call: Call,
  ) => z.input<Operations[Name]["output"]> | Promise<z.input<Operations[Name]["output"]>>;
};

/** What the daemon offers a feature that has work of its own to do. */
export interface Host {
  device: Device;
  log: Log;
  /** Fires when the daemon begins to stop. */
  stopping: AbortSignal;
  /** Runs after the last operation, while the stores and the database are still open. */
  onStop(work: () => unknown): void;
  /** The whole API, unguarded. It exists once the features are made. */
  api(): Hono;
}

/** Made once, when the daemon starts. */
export type Feature<Operations extends Record<string, Operation>> = (host: Host) => Handlers<Operations>;
