import * as z from "zod";
import {
  AsSaved,
  agent,
  ConversationId,
  HandoffNote,
  ListedConversation,
  Only,
  Resumption,
  resumption,
} from "../fields/conversation.ts";
import { Cwd, checkoutResult, FileChange, Id, locator, operation, Ref } from "../fields/operation.ts";

/** A hand-off note in a response. It has no limits on length, since the device that wrote it may have had others. */
const Note = z.object({
  summary: z.string(),
  learnings: z.array(z.string()),
  failed: z.array(z.string()),
  next: z.array(z.string()),
  plan: z.object({ step: z.int(), of: z.int() }),
});

export const Argument = z
  .string()
  .max(30_000)
  .refine((text) => !text.includes("\0"), "must not hold a NUL");
const agents = z.array(z.string()).optional().describe("By default each one that is found");
const SettingsChanges = z.array(
  z.object({
    ...agent,
    changed: z.array(z.string()).describe("The files that were written or removed"),
    notice: z.string().nullable().describe("What the user still has to do"),
  }),
);

const settingsRequest = {
  cwd: Cwd,
  command: z.string().optional().describe("Only for the agents that this command line names; by default for all"),
  extracted: z
    .object({ session: locator.session, ref: Ref, directory: z.string() })
    .optional()
    .describe("For the files that `extract` wrote, and not the workspace's"),
};

const Rewound = z.object({
  checkpoint: Id.nullable(),
  source: Id.nullable().describe("The checkpoint or capture that the files come from"),
  before: z
    .object({ id: z.string(), role: z.string(), text: z.string() })
    .nullable()
    .describe("The first message that was taken back"),
  conversation: z.string().nullable().describe("The id of the conversation that was rewound"),
  dryRun: z.boolean(),
  ...checkoutResult,
  ...resumption,
});

export const agentOperations = {
  resume: operation(
    "The command that takes up the workspace's conversation, in its own agent or in another",
    {
      cwd: Cwd,
      agent: z.string().optional(),
      id: ConversationId.optional(),
      args: z.array(Argument).optional(),
      brief: z.boolean().optional().describe("Start a new conversation from the hand-off brief"),
    },
    Resumption.extend({ fromBrief: z.boolean() }),
  ),
  agentSettings: operation(
    "The agents' project settings that another device wrote, and that the user has not approved",
    settingsRequest,
    z.object({
      agents: z.array(z.string()).describe("Their names for people"),
      files: z.array(
        z.object({
          path: z.string(),
          link: z.boolean(),
          bytes: z.int(),
          text: z.string().nullable().describe("A symlink's target; null if the file is binary or long"),
        }),
      ),
      fingerprint: z.string(),
    }),
  ),
  approveAgentSettings: operation(
    "Let agents start under the settings that `agentSettings` gave with this fingerprint",
    { ...settingsRequest, fingerprint: z.string() },
    z.object({ approved: z.array(z.string()) }),
  ),
  rewind: operation(
    "Take the files and the conversation back; by default to before the last prompt",
    {
      cwd: Cwd,
      before: z.string().min(1).optional().describe("The id of a message or a turn"),
      turns: z.int().min(1).optional(),
      time: z.iso.datetime({ offset: true }).optional(),
      label: z.string().min(1).optional(),
      conversation: ConversationId.optional(),
      only: Only.optional(),
      asSaved: AsSaved.optional(),
      summary: z.string().max(100_000).optional().describe("What the detour taught, for the resumed agent"),
      prompt: Argument.optional().describe("An instruction to put into the command that resumes"),
      dryRun: z.boolean().optional(),
    },
    Rewound,
  ),
  rewindInAgent: operation(
    "Take back the last turns of a running agent's transcript, as its rewind command does",
    {
      cwd: Cwd,
      agent: z.string(),
      transcript: z.string(),
      agentsId: z.string().optional().describe("The agent's own id for it, if `transcript` is empty"),
      turns: z.int().min(1).optional(),
      restart: z.boolean().optional().describe("Take the conversation back too, and not only the files"),
    },
    Rewound.extend({
      agentsId: z.string().describe("The agent's own id for the conversation that was rewound"),
      sharesServer: z.boolean().describe("Whether the agent's hooks run in a server that all its screens share"),
    }),
  ),
  handoff: operation(
    "The hand-off brief of a point, or of the workspace as it is now",
    { ...locator, ref: Ref.optional(), id: ConversationId.optional(), turns: z.int().min(0).optional() },
    z.object({
      session: Id,
      checkpoint: Id.nullable(),
      agent: z.string().nullable(),
      note: Note.extend({ plan: Note.shape.plan.nullable() }).nullable(),
      changes: z.array(FileChange).describe("Since the base"),
      conversations: z.array(ListedConversation),
      turns: z.array(z.object({ prompt: z.string(), answer: z.string() })),
      otherBranch: z.object({ expected: z.string(), current: z.string() }).nullable(),
      text: z.string().describe("All of it as Markdown"),
    }),
  ),
  noteHandoff: operation(
    "Add to the hand-off note of the next save",
    { cwd: Cwd, ...HandoffNote.shape },
    Note.partial().describe("All that is waiting for that save"),
  ),
  agents: operation(
    "The agents that Waymark knows, and whether each has its hooks",
    {},
    z.array(z.object({ ...agent, found: z.boolean(), installed: z.boolean() })),
  ),
  installAgents: operation("Add Waymark's hooks and MCP entry to agents' settings", { agents }, SettingsChanges),
  uninstallAgents: operation("Take Waymark's hooks and MCP entry out of agents' settings", { agents }, SettingsChanges),
  hook: operation(
    "Capture the files and the conversation for an agent's hook, or save them as `agents.autosave` says",
    {
      agent: z.string(),
      event: z.enum(["prompt", "turn", "exit"]),
      payload: z.string().describe("The hook's standard input"),
      notify: z.boolean().optional().describe("Answer with a notice when the work keeps failing, and not with errors"),
    },
    z.object({
      capture: Id.nullable(),
      checkpoint: Id.nullable(),
      notice: z.string().nullable().describe("For the agent to show its user; each trouble gives one"),
    }),
  ),
};
