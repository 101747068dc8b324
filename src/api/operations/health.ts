import * as z from "zod";
import { operation } from "../fields/operation.ts";

export const Check = z.object({
  name: z.string().describe("git, settings, key, disk, watcher, hooks, workspace, store, daemon or service"),
  status: z.enum(["ok", "warning", "failed"]),
  detail: z.string(),
  hint: z.string().nullable(),
});

export const healthOperations = {
  doctor: operation(
    "Check the set-up: git, settings, the key file, free disk, the watcher, the agents' hooks, and each store",
    {},
    z.object({ ok: z.boolean().describe("No check failed"), checks: z.array(Check) }),
  ),
};
