import * as z from "zod";
import { Cwd, Id, operation, Time } from "../fields/operation.ts";

export const SearchHit = z.object({
  session: Id,
  checkpoint: Id.describe("The first checkpoint that holds it"),
  conversation: Id.nullable(),
  message: z.string().nullable().describe("The message's id, which `conversation` takes as `from`"),
  role: z
    .enum(["user", "assistant", "compaction", "note", "title", "handoff", "files", "session"])
    .describe("A message's role; or a checkpoint's title, hand-off note or changed paths; or a session's name"),
  excerpt: z.string().describe("One line, with no control characters"),
  time: Time,
  highlights: z.array(z.array(z.int())).describe("The start and end of each match in `excerpt`, in UTF-16 units"),
  subagent: z.string().nullable(),
  agent: z.string().nullable(),
  author: z.string().describe("Who saved the checkpoint"),
  title: z.string().describe("The checkpoint's title"),
  name: z.string().describe("The session's name"),
  project: z.string(),
  space: z.string(),
  imported: z.boolean().describe("The checkpoint has no files of its own"),
});
export type SearchHit = z.infer<typeof SearchHit>;

export const searchOperations = {
  search: operation(
    "Search every session in all of this device's spaces, the best hit first; it warns while the index is incomplete",
    {
      cwd: Cwd.optional(),
      text: z.string().trim().min(1).max(2000).describe("Words that a hit must all have. Double quotes make a phrase"),
      project: z.string().min(1).optional().describe("A project's name, or a directory of it, such as `.`"),
      quotable: z
        .boolean()
        .optional()
        .describe(
          "If a team reads the sessions in `cwd`, searches only its space, so that a quote tells it nothing new",
        ),
      agent: z.string().optional(),
      since: z.iso.datetime({ offset: true }).or(z.iso.date()).optional(),
      limit: z.int().min(1).max(1000).default(20),
      unfinished: z.boolean().optional().describe("The last word may be only the start of one, as while typing"),
      wait: z.boolean().optional().describe("Waits until the index is as complete as it can be"),
    },
    z.array(SearchHit),
  ),
};
