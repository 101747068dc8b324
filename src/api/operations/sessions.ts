import * as z from "zod";
import { Cwd, Id, locator, Name, operation, Sharing, Time } from "../fields/operation.ts";

export const sessionsOperations = {
  new: operation(
    "Start a session, here or in a new git worktree",
    {
      cwd: Cwd,
      name: Name.optional(),
      base: Name.optional(),
      worktree: z.string().min(1).optional(),
      space: Name.optional(),
      sharing: Sharing.optional(),
    },
    z.object({ session: Id, name: z.string(), path: z.string(), base: z.string().nullable(), anchor: Id.nullable() }),
  ),
  sessions: operation(
    "The sessions of all of this device's spaces, the most recently changed first, and the imported ones last",
    { all: z.boolean().optional().describe("Adds archived and provisional sessions") },
    z.array(
      z.object({
        id: Id,
        name: z.string(),
        space: z.string(),
        spaceId: Id,
        updated: Time,
        project: z.string(),
        author: z.string(),
        base: z.string().nullable(),
        branch: z.string().nullable().describe("The git branch that it is on here, or was last saved on"),
        merged: z.boolean().describe("The base has its latest work"),
        paths: z.array(z.string()).describe("Where it is open on this device"),
        unsynced: z.boolean(),
        archived: z.boolean(),
        provisional: z.boolean().describe("A hook began it, and none of it syncs before its first save"),
        imported: z.boolean().describe("It holds imported conversations, and no files"),
        behindBase: z.boolean().describe("The base has moved on since the anchor, as far as this device knows"),
      }),
    ),
  ),
  close: operation(
    "Stop following a workspace; its files and its session stay",
    { cwd: Cwd },
    z.object({ session: Id, path: z.string() }),
  ),
  link: operation(
    "Tie a session to a URL, so that `open` finds it; with no URL, only list its links",
    { ...locator, url: z.string().max(2000).optional() },
    z.object({ session: Id, links: z.array(z.string()) }),
  ),
};
