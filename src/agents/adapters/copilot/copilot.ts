// GitHub Copilot CLI's transcript is a flat log of events, from which it restores both the messages and its own state.
import { join } from "node:path";
import * as z from "zod";
import { REWIND_ARGUMENTS, REWIND_COMMAND } from "../../../domain/rewind-command.ts";
import type { Adapter } from "../../contract/adapter.ts";
import { maybe, Text } from "../../parsing/entries.ts";
import { withMcpServer } from "../../settings/json-settings.ts";
import { ownFile } from "../../settings/own-files.ts";
import { markdownCommand } from "../../settings/rewind-command.ts";
import { note, parse, write } from "./events.ts";
import { candidates, cwdOf, home, plan, transcriptOf } from "./folders.ts";
import { hookPayload, hooksFile } from "./hooks.ts";
import { withoutInstructions, withoutSettings } from "./strip.ts";

const Header = z.object({
  type: z.literal("session.start"),
  data: z.object({ sessionId: z.string(), context: maybe(z.object({ cwd: Text, branch: Text })) }),
});

/** Most of `.github` is for GitHub's own site, so only these count. */
const IN_GITHUB = ["hooks", "copilot", "agents", "skills", "extensions", "plugin", "mcp.json", "lsp.json"];

export const copilot: Adapter<"copilot"> = {
  name: "copilot",
  title: "Copilot CLI",
  variables: ["COPILOT_HOME"],
  home,
  // It also obeys the hooks, skills and agents that a project has for Claude Code.
  projectSettings: [...IN_GITHUB.map((name) => `.github/${name}`), ".claude", ".agents", ".mcp.json", ".lsp.json"],
  notSettings: ["worktrees", "plans", "CLAUDE.md", "AGENTS.md"],
  candidates,
  header(record) {
    const start = Header.safeParse(record).data?.data;
    return start ? { id: start.sessionId, cwd: start.context?.cwd ?? null, branch: start.context?.branch } : null;
  },
  cwdOf,
  otherFiles: plan,
  parse,
  note,
  write,
  withoutSettings,
  withoutInstructions,
  newTranscript: async (env, { id }) => ({ transcript: transcriptOf(env, id) }),
  command: (resume, { args = [], prompt }) => [
    "copilot",
    ...(resume ? [`--resume=${resume.id}`] : []),
    ...args,
    ...(prompt ? [`--interactive=${prompt}`] : []),
  ],
  hookPayload,
  settings: (env, waymark) => [
    hooksFile(join(home(env), "hooks", "waymark.json"), waymark),
    { path: join(home(env), "mcp-config.json"), apply: withMcpServer(waymark, { type: "local", tools: ["*"] }) },
    ownFile(
      join(home(env), "skills", REWIND_COMMAND, "SKILL.md"),
      waymark &&
        markdownCommand({ name: REWIND_COMMAND, "argument-hint": REWIND_ARGUMENTS, "disable-model-invocation": true }),
    ),
  ],
};
