import * as z from "zod";
import { agent } from "../fields/conversation.ts";
import { Cwd, Name, operation } from "../fields/operation.ts";
import { Check } from "./health.ts";
import { StoreUrl, s3 } from "./members.ts";

const Autosave = z.enum(["turn", "exit", "off"]);
const Service = z.boolean().describe("The login service is installed, and runs this installation");
const Spaces = z.array(
  z.object({
    name: z.string(),
    personal: z.boolean(),
    store: z.string().nullable().describe("Null for the default folder, on this same disk"),
    readers: z.string().describe("Who can read it, in words"),
    otherDevices: z.array(z.string()).describe("The names of its other devices"),
    sessions: z.int(),
  }),
);
const Project = z
  .object({
    root: z.string(),
    space: z.string().nullable().describe("The space that it is tied to"),
    openIn: z.string().nullable().describe("The space of the session that is open there"),
  })
  .nullable()
  .describe("The repository or workspace around `cwd`");

export const setupOperations = {
  setupState: operation(
    "What `setup` would find on this device; it changes nothing",
    { cwd: Cwd },
    z.object({
      isSetUp: z.boolean().describe("`setup` has been run here"),
      agents: z.array(z.object(agent)),
      autosave: Autosave.describe("What `setup` sets if it is given none"),
      service: Service,
      spaces: Spaces,
      project: Project,
      waymark: z.array(z.string()).describe("The argv that hooks would run"),
    }),
  ),
  setup: operation(
    "Set this device up: a store or a join, the agents' hooks, autosave and the login service. It can be run again",
    {
      cwd: Cwd,
      store: StoreUrl.optional().describe("For the personal space; with `join`, the store's address on this device"),
      join: z.string().optional().describe("An invite's code"),
      ...s3,
      allowPublic: z.boolean().optional().describe("As in `init`"),
      autosave: Autosave.optional().describe("By default `turn`; a later run keeps the setting"),
      space: Name.optional().describe("Ties the project around `cwd` to this space"),
      service: z
        .boolean()
        .optional()
        .describe("Installs the login service, whose daemon then takes over from this one"),
      import: z.boolean().optional().describe("Ends with `importConversations`"),
    },
    z.object({
      agents: z.array(z.string()).describe("The agents that have the hooks"),
      autosave: Autosave,
      store: z.string().nullable().describe("The personal space's, or else a team's; null if there is neither"),
      service: Service,
      recoveryPhrase: z.string().nullable().describe("Given only once, when a space gets its first store"),
      spaces: Spaces,
      project: Project,
      notices: z.array(z.string()).describe("What the user still has to do"),
      ok: z.boolean().describe("No step failed"),
      checks: z.array(
        Check.extend({ name: z.string().describe("store, hooks, autosave, project, import or service") }),
      ),
    }),
  ),
  removeSetup: operation(
    "Take the hooks out of the agents' settings and put autosave back; spaces, checkpoints and the service stay",
    {},
    z.object({
      agents: z.array(z.string()).describe("The agents that had hooks"),
      autosave: Autosave,
      ok: z.boolean(),
      checks: z.array(Check.extend({ name: z.string().describe("hooks or autosave") })),
    }),
  ),
};
