import * as z from "zod";
import { Id } from "./operation.ts";

export const RemoteDependency = z
  .object({
    session: Id,
    name: z.string(),
    space: z.string(),
    remote: z.string().nullable(),
    anchor: Id,
    commit: Id.describe("The commit that only the remote gives: the anchor, or the one under its unpushed commits"),
    current: z.boolean().describe("False for an earlier anchor, on which checkpoints still have revisions"),
    reason: z.enum(["team", "setting", "too-large", "local-only", "not-here", "pending", "partial-clone"]),
    checkpoints: z.int().describe("How many synced checkpoints need the commit even for the files that they changed"),
  })
  .describe("An anchor whose files are not in the store, so that a new device needs the git remote or a clone");

export const Incomplete = z
  .object({
    anchor: Id,
    remote: z.string().nullable(),
    cause: z.string(),
    missing: z.array(z.string()).describe("The paths that were not written. A directory's ends in a slash."),
  })
  .describe("The anchor could not be had. `path` holds only the session's own files, and is not a workspace.");
