import * as z from "zod";
import { Cwd, checkoutResult, Id, locator, operation, Time } from "../fields/operation.ts";
import { Argument } from "./agent.ts";

const Take = z
  .enum(["here", "other", "both"])
  .describe("If both machines have moved on: this one's work, the other's, or a merge of the two");

export const continueOperations = {
  continue: operation(
    "Sync, go to this user's newest work on the project from any device, and give the command that starts its agent",
    {
      cwd: Cwd,
      session: z.string().optional().describe("Whatever `open` takes; by default the project around `cwd` decides"),
      agent: z.string().optional(),
      args: z.array(Argument).optional(),
      take: Take.optional(),
      brief: z.boolean().optional().describe("Start a new conversation from the hand-off brief"),
      at: z.string().optional().describe("With `session`: that checkpoint, and not the newest work"),
      id: z.string().optional().describe("That conversation, and not the current one"),
    },
    z.object({
      session: Id,
      name: z.string(),
      checkpoint: Id.nullable(),
      command: z.array(z.string()).describe("Empty if there is no conversation and no agent was named"),
      cwd: z.string().describe("Where to run it"),
      agent: z.string().nullable(),
      title: z.string().nullable().describe("The agent's name for people"),
      unapproved: z
        .array(z.string())
        .describe("Settings that another device wrote: get them approved before running it"),
      path: z.string().describe("The workspace"),
      from: z.string().nullable().describe("The name of the device whose work was brought here"),
      ...checkoutResult,
    }),
  ),
  continueChoices: operation(
    "What there is to choose from after `continue` has failed with `both-moved-on`; it does not sync",
    { cwd: Cwd, session: locator.session },
    z.array(z.object({ take: Take, description: z.string() })),
  ),
  recentWork: operation(
    "The sessions to continue: this user's own first, and then the newest first",
    {},
    z.array(
      z.object({
        session: Id,
        name: z.string(),
        project: z.string(),
        own: z.boolean().describe("One of this user's devices has saved in it"),
        author: z.string(),
        device: z.string(),
        title: z.string(),
        time: Time,
      }),
    ),
  ),
};
