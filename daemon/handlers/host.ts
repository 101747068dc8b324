import type { Hono } from "hono";
import type * as z from "zod";
import type { Operation } from "../../src/api/fields/operation.ts";
import type { Call } from "../../src/runtime/call.ts";
import type { Device } from "../../src/session/core/device.ts";
import type { ProjectCommands } from "../../src/session/project-commands/project-commands.ts";
import type { Updaters } from "../../src/session/update/updater.ts";
import type { Log } from "../machine/log.ts";
import type { BaseSchedule } from "../schedules/base-schedule.ts";

/** The use case behind each operation. The type holds each to its schemas. */
export type Handlers<Operations extends Record<string, Operation>> = {
  [Name in keyof Operations]: (
    device: Device,
    request: z.output<Operations[Name]["input"]>,
    call: Call,
  ) => z.input<Operations[Name]["output"]> | Promise<z.input<Operations[Name]["output"]>>;
};

/** The services that the daemon makes at its start, and hands to each feature's handlers. */
export interface Host {
  device: Device;
  updaters: Updaters;
  projectCommands: ProjectCommands;
  baseSchedule: BaseSchedule;
  log: Log;
  /** Fires when the daemon begins to stop. */
  stopping: AbortSignal;
  /** Runs after the last operation, while the stores and the database are still open. */
  onStop(work: () => unknown): void;
  /** The whole API, unguarded. It exists once the handlers are made. */
  api(): Hono;
}

/** Makes one feature's handlers. It runs once, when the daemon starts. */
export type HandlerGroup<Operations extends Record<string, Operation>> = (host: Host) => Handlers<Operations>;
