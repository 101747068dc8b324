import * as z from "zod";
import { Id, operation } from "../fields/operation.ts";

/** Every version of the daemon answers these, whichever version asks. */
export const daemonOperations = {
  ping: operation(
    "The running daemon",
    {},
    z.object({ pid: z.int(), version: z.string(), device: Id, home: z.string(), log: z.string() }),
  ),
  shutdown: operation("Stop the daemon once the operations under way are done", {}, z.object({ pid: z.int() })),
};
