import type { Hono } from "hono";
import type * as z from "zod";
import type { Operation } from "../../src/api/fields/operation.ts";
import type { Call } from "../../src/runtime/call.ts";
import type { Device } from "../../src/session/core/device.ts";
import type { ProjectCommands } from "../../src/session/project-commands/project-commands.ts";
import type { Indexer } from "../../src/session/search/indexer.ts";
import type { Updaters } from "../../src/session/update/updater.ts";
import type { Log } from "../machine/log.ts";
import type { BaseSchedule } from "../schedules/base-schedule.ts";

/** The function that handles each operation. Its request and result types come from the operation's schemas. */
export type Handlers<Operations extends Record<string, Operation>> = {
  [Name in keyof Operations]: (
    device: Device,
    request: z.output<Operations[Name]["input"]>,
    call: Call,
  ) => z.input<Operations[Name]["output"]> | Promise<z.input<Operations[Name]["output"]>>;
};

/** The services that the daemon makes at its start, and hands to each feature's handlers. */
export interface Services {
  device: Device;
  updaters: Updaters;
  projectCommands: ProjectCommands;
  baseSchedule: BaseSchedule;
  indexer: Indexer;
  log: Log;
  /** Fires when the daemon begins to stop. */
  stopping: AbortSignal;
  /** Registers work to run after the last operation, while the stores and the database are still open. */
  onStop(work: () => unknown): void;
  /** Returns the whole API, with no access checks. Call it only after the handlers are made. */
  api(): Hono;
}

/** Makes one feature's handlers. It runs once, when the daemon starts. */
export type HandlerGroup<Operations extends Record<string, Operation>> = (services: Services) => Handlers<Operations>;
