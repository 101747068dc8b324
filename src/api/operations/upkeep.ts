import * as z from "zod";
import { Cwd, Id, Name, operation, Sharing } from "../fields/operation.ts";
import { RemoteDependency } from "../fields/remote.ts";

const session = z.string().describe("An id, a prefix of one, or a name");
const Named = z.object({ session: Id, name: z.string() });
const secrets = z
  .enum(["warn", "refuse"])
  .optional()
  .describe("What to do if a file that looks like a secret would go to a team; by default, copy and warn");
const Copied = Named.extend({ space: z.string(), checkpoints: z.int() });
const Bytes = z.number();

export const upkeepOperations = {
  verify: operation(
    "Check every object, here and in the store",
    { repair: z.boolean().optional().describe("Rebuilds each from the other"), space: Name.optional() },
    z.object({
      ok: z.boolean().describe("Nothing is damaged any more"),
      checked: z.int(),
      findings: z.array(
        z.object({
          space: z.string(),
          where: z.enum(["store", "device"]),
          object: z.string(),
          problem: z.string(),
          repaired: z.boolean(),
        }),
      ),
      dependsOnRemote: z.array(RemoteDependency),
    }),
  ),
  gc: operation(
    "Free what was dropped or has expired",
    { dryRun: z.boolean().optional(), graceDays: z.number().min(0).optional(), space: Name.optional() },
    z.object({
      dryRun: z.boolean(),
      spaces: z.array(
        z.object({
          name: z.string(),
          objects: z.int(),
          bytes: Bytes,
          expired: z.array(z.string()).describe("The sessions whose retention period has ended"),
        }),
      ),
      deviceBytes: Bytes.nullable().describe("Null in a dry run, and when the device was too busy"),
    }),
  ),
  usage: operation(
    "How much this device and each store hold",
    {},
    z.object({
      device: z.object({
        objects: Bytes,
        captures: Bytes.describe("About this much of `objects`"),
        state: Bytes,
        stores: Bytes.describe("The default stores, which `spaces` lists too"),
        recordings: Bytes,
        search: Bytes,
        logs: Bytes,
        other: Bytes,
        shared: Bytes.describe("Hard links to repositories' files. They take no disk, and are in no other figure"),
        transcripts: Bytes.describe("Rebuilt conversations in the agents' folders, which no agent has added to"),
        total: Bytes.describe("All the disk that only Waymark keeps in use on this device, as `du` counts it"),
      }),
      spaces: z.array(
        z.object({
          name: z.string(),
          objects: z.int().nullable(),
          bytes: Bytes.nullable(),
          oldVersions: z
            .object({ objects: z.int(), bytes: Bytes })
            .optional()
            .describe("The part that is old versions, in a bucket that has any"),
        }),
      ),
    }),
  ),
  archive: operation(
    "Leave a session out of lists, or bring it back",
    { session, archived: z.boolean().optional() },
    Named,
  ),
  retain: operation(
    "Have `gc` drop a session's checkpoints once it has been idle for so many days",
    { session, days: z.number().positive().nullable() },
    Named,
  ),
  erase: operation("Remove a session from the store and from every device, for good", { session }, Named),
  share: operation("Copy a session into another space", { session, space: Name, secrets }, Copied),
  exportSession: operation(
    "Write a session to one encrypted file",
    {
      cwd: Cwd,
      session,
      file: z.string().min(1),
      html: z.boolean().optional().describe("A read-only page for a browser, which cannot be imported"),
    },
    z.object({
      session: Id,
      path: z.string(),
      bytes: Bytes,
      phrase: z.string().describe("The file's only key"),
      page: z
        .object({
          checkpoints: z.int(),
          files: z.int().describe("The changed files that it has diffs of"),
          conversations: z.int(),
          recording: z.boolean(),
          leftOut: z.array(z.object({ path: z.string(), reason: z.enum(["secret", "filter", "held", "large"]) })),
        })
        .optional()
        .describe("With `html`, what the page holds"),
    }),
  ),
  importSession: operation(
    "Make a session from an exported file",
    {
      cwd: Cwd,
      file: z.string().min(1),
      phrase: z.string(),
      space: Name.optional(),
      sharing: Sharing.optional(),
      secrets,
    },
    Copied,
  ),
};
