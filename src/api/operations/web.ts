import * as z from "zod";
import { Cwd, Id, locator, Name, operation, Ref, Time } from "../operation.ts";

export const webOperations = {
  ui: operation(
    "Serve the web app on loopback, and make a link that signs one browser in",
    { cwd: Cwd, session: locator.session },
    z.object({ url: z.string(), expires: Time }),
  ),
  base: operation(
    "The branch that a session is meant for, and the commit of it that the session builds on",
    locator,
    z.object({
      branch: z.string().nullable(),
      commit: Id.nullable().describe("Null in a plain directory, or a repository with no commit"),
      subject: z.string(),
      author: z.string(),
      time: Time.nullable(),
      published: z.object({ checkpoint: Id, branch: z.string(), commit: Id, time: Time }).nullable(),
    }),
  ),
  file: operation(
    "One file as git would store it; by default as it is now in the workspace",
    { ...locator, ref: Ref.optional(), path: z.string().min(1).describe("From the top of the workspace") },
    z.object({ size: z.int(), base64: z.string().nullable().describe("Null for a file over 8 MiB") }),
  ),
  invites: operation(
    "The invites of one space, or of all, the newest first; never their codes",
    { space: Name.optional() },
    z.array(
      z.object({
        id: Id,
        spaceId: Id,
        by: z.string(),
        role: z.enum(["admin", "member"]),
        ownDevice: z.boolean(),
        expires: Time,
        state: z.enum(["open", "used", "expired", "cancelled"]),
      }),
    ),
  ),
};
