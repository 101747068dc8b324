import type { Commands } from "./command.ts";
import { agentCommands } from "./commands/agents.ts";
import { checkpointCommands } from "./commands/checkpoints.ts";
import { compareCommands } from "./commands/compare.ts";
import { conversationCommands } from "./commands/conversation.ts";
import { daemonCommands } from "./commands/daemon.ts";
import { demoCommands } from "./commands/demo.ts";
import { healthCommands } from "./commands/health.ts";
import { historyCommands } from "./commands/history.ts";
import { hookCommands } from "./commands/hook.ts";
import { lineCommands } from "./commands/lines.ts";
import { mcpCommands } from "./commands/mcp.ts";
import { projectCommands } from "./commands/project-commands.ts";
import { proposalCommands } from "./commands/proposals.ts";
import { publishCommands } from "./commands/publish.ts";
import { readingCommands } from "./commands/reading.ts";
import { recordingCommands } from "./commands/recording.ts";
import { runCommands } from "./commands/runs.ts";
import { sessionCommands } from "./commands/sessions.ts";
import { spaceCommands } from "./commands/spaces.ts";
import { updateCommands } from "./commands/update.ts";
import { upkeepCommands } from "./commands/upkeep.ts";
import { webCommands } from "./commands/web.ts";
import { workspaceCommands } from "./commands/workspace.ts";
import { runProgram } from "./program.ts";

const COMMANDS: Commands[] = [
  checkpointCommands,
  workspaceCommands,
  historyCommands,
  sessionCommands,
  spaceCommands,
  lineCommands,
  updateCommands,
  publishCommands,
  projectCommands,
  conversationCommands,
  readingCommands,
  agentCommands,
  recordingCommands,
  proposalCommands,
  compareCommands,
  runCommands,
  mcpCommands,
  hookCommands,
  webCommands,
  upkeepCommands,
  healthCommands,
  daemonCommands,
  demoCommands,
];

void runProgram(COMMANDS);
