// Claude Code's transcript is a tree of records, one for each content block, mixed with bookkeeping records.
import { dirname, join } from "node:path";
import * as z from "zod";
import { REWIND_ARGUMENTS, REWIND_COMMAND } from "../../../domain/rewind-command.ts";
import { type Adapter, type Entry, type Line, type Parsed, SUBAGENTS } from "../../contract/adapter.ts";
import type { Message } from "../../contract/conversation.ts";
import { folderIn, userHome } from "../../files/folders.ts";
import { bufferOf, parseJson, recordsOf } from "../../files/jsonl.ts";
import { contentWith, textIn, thinkingIn } from "../../parsing/content-blocks.ts";
import {
  ContentText,
  Count,
  Entries,
  joined,
  liveBranch,
  maybe,
  Text,
  type TreeNode,
  timeOf,
} from "../../parsing/entries.ts";
import { fieldOf, isFields, withoutFields } from "../../parsing/records.ts";
import { type Hooks, withHooks, withMcpServer } from "../../settings/json-settings.ts";
import { ownFile } from "../../settings/own-files.ts";
import { markdownCommand } from "../../settings/rewind-command.ts";
import { hookPayload } from "./late-reply.ts";
import { candidates, directoryOf, home, memoryFolder, projectFolder } from "./project-folders.ts";
import { sideFiles } from "./side-files.ts";
import { rowOf, write } from "./write.ts";

const Content = contentWith({
  input: z.unknown().optional(),
  tool_use_id: Text,
  content: maybe(ContentText),
  is_error: maybe(z.boolean()),
});
const Usage = z
  .object({
    input_tokens: Count,
    output_tokens: Count,
    cache_read_input_tokens: Count,
    cache_creation_input_tokens: Count,
  })
  .transform((usage) => ({
    input: usage.input_tokens,
    output: usage.output_tokens,
    cacheRead: usage.cache_read_input_tokens,
    cacheWrite: usage.cache_creation_input_tokens,
  }));
/** A message that arrived while Claude Code worked. Background tasks and other agents send these too. */
const Queued = z.object({
  type: z.literal("queued_command"),
  prompt: ContentText,
  commandMode: Text,
  isMeta: maybe(z.boolean()),
  origin: maybe(z.object({ kind: Text })),
});
const Row = z.object({
  type: z.string(),
  uuid: Text,
  parentUuid: maybe(z.string().nullable()),
  logicalParentUuid: Text,
  promptId: Text,
  timestamp: Text,
  isSidechain: maybe(z.boolean()),
  isMeta: maybe(z.boolean()),
  isCompactSummary: maybe(z.boolean()),
  totalCostUSD: maybe(z.number()),
  attachment: maybe(Queued),
  message: maybe(z.object({ id: Text, model: Text, content: Content, usage: maybe(Usage) })),
});
type Row = z.infer<typeof Row>;

// Qwen Code's records also have `uuid`, `sessionId` and `cwd`. Refusing `systemPayload` and `parts` tells them apart.
const Header = z.object({
  uuid: z.string(),
  sessionId: z.string(),
  cwd: z.string(),
  gitBranch: Text,
  isSidechain: z.boolean().optional(),
  systemPayload: z.never().optional(),
  message: z.object({ parts: z.never().optional() }).optional(),
});
const Setting = z.object({ type: z.enum(["permission-mode", "worktree-state", "relocated", "agent-setting"]) });
const SubagentMeta = z.object({ toolUseId: z.string() });

/**
 * The attachments that are part of the history. The rest are what Claude Code told its model about this device: the
 * system prompt, CLAUDE.md, memory, skills and the output of hooks. It attaches those again when it finds them missing.
 */
const HISTORY = new Set<unknown>([
  "queued_command",
  "file",
  "directory",
  "already_read_file",
  "compact_file_reference",
  "pdf_reference",
  "edited_text_file",
  "edited_image_file",
  "selected_lines_in_ide",
  "opened_file_in_ide",
  "mcp_resource",
  "agent_mention",
  "plan_file_reference",
  "task_status",
  "structured_output",
  "diagnostics",
]);
const REMOVED = "removed_by_waymark";

const HOOKS: Hooks = {
  UserPromptSubmit: { event: "prompt" },
  Stop: { event: "turn" },
  // It runs in place of `Stop` when an error from the provider ends the turn. Nothing runs when Esc ends it.
  StopFailure: { event: "turn" },
  // Without a time-out of its own, this hook is cut off after 1.5 s.
  SessionEnd: { event: "exit", timeout: 10 },
};

const INJECTED = /^(<(command-name|local-command-|system-reminder|task-notification|bash-std)|\[Request interrupted)/;

function liveRows(rows: readonly TreeNode<Row>[]): TreeNode<Row>[] {
  const linked = rows.filter(({ record }) => record.uuid);
  // Old versions wrote subagents into the main file. In a subagent's own file every row is a sidechain.
  const nodes = linked.filter(({ record }) => !record.isSidechain === !linked[0]?.record.isSidechain);
  const branch = new Set(
    liveBranch(
      nodes,
      (row) => row.uuid,
      (row) => row.logicalParentUuid ?? row.parentUuid,
    ),
  );
  // Parallel tool calls fork the tree: the other blocks of a live reply, and their results, are live too.
  const replies = new Set([...branch].map(({ record }) => record.message?.id).filter(Boolean));
  const calls = new Set<string | undefined>();
  return nodes.filter((node) => {
    const { id, content = [] } = node.record.message ?? {};
    const kept = branch.has(node) || replies.has(id) || content.some((block) => calls.has(block.tool_use_id));
    if (kept) for (const block of content) if (block.id) calls.add(block.id);
    return kept;
  });
}

function roleOf(row: Row, text: string): Message["role"] {
  if (row.isCompactSummary) return "compaction";
  return row.isMeta || INJECTED.test(text) ? "system" : "user";
}

function parse(lines: Iterable<Line>): Parsed {
  const rows = [...recordsOf(lines, Row)];
  const entries = new Entries();
  const replies = new Map<string, Entry>();
  let from = 0;
  for (const { record: row, end } of liveRows(rows)) {
    const { uuid: id = "", message } = row;
    const blocks = message?.content ?? [];
    const text = textIn(blocks);
    const time = timeOf(row.timestamp);
    if (message && row.type === "assistant") {
      const entry = replies.get(message.id ?? id) ?? entries.add(from, { id, role: "assistant", time });
      replies.set(message.id ?? id, entry);
      const reply = entry.message;
      reply.text = joined([reply.text, text]);
      reply.thinking = joined([reply.thinking, thinkingIn(blocks)]);
      reply.model = message.model ?? null;
      // Every block's row repeats the usage of the whole reply.
      reply.tokens = message.usage ?? reply.tokens;
      for (const block of blocks) {
        if (block.type === "tool_use" && block.id) entries.call(entry, block.id, block.name ?? "", block.input);
      }
    } else if (blocks.some((block) => block.type === "tool_result")) {
      for (const { tool_use_id, content = "", is_error = false } of blocks) {
        if (tool_use_id) entries.result(tool_use_id, content, is_error, end);
      }
    } else if (message && row.type === "user") {
      entries.add(from, { id, role: roleOf(row, text), text, time, turn: row.promptId ?? null });
    } else if (row.attachment) {
      const { prompt, commandMode = "prompt", origin, isMeta } = row.attachment;
      const isTyped = commandMode === "prompt" && (origin?.kind ?? "human") === "human" && !isMeta;
      const role = isTyped ? roleOf(row, prompt) : "system";
      entries.add(from, {
        id,
        role,
        text: prompt,
        time,
        turn: entries.all.at(-1)?.message.turn ?? null,
        midTurn: true,
      });
    }
    // Never cut between a compaction's boundary record and its summary: a final boundary would empty the context.
    if (!row.logicalParentUuid) from = end;
  }
  return {
    entries: entries.all,
    cost: rows.findLast(({ record }) => record.type === "cost-state")?.record.totalCostUSD,
  };
}

function withoutInstructions(record: unknown): unknown {
  if (!isFields(record) || typeof record.type !== "string") return record;
  // These log each request to the model whole, with the system prompt and the instruction files.
  if (record.type.startsWith("api-request")) return null;
  if (record.type !== "attachment") return record;
  const kind = fieldOf(record.attachment, "type");
  const rendering = Object.keys(record).filter((name) => name.startsWith("rendered"));
  // Claude Code replays the rendered text in the recorded role, and renders the attachment anew if there is none.
  if (HISTORY.has(kind)) return record.renderedRole === "user" ? record : withoutFields(record, rendering);
  return withoutFields({ ...record, attachment: { type: REMOVED } }, rendering);
}

export const claude: Adapter<"claude"> = {
  name: "claude",
  title: "Claude Code",
  variables: ["CLAUDE_CONFIG_DIR"],
  home,
  projectSettings: [".claude", ".mcp.json"],
  notSettings: ["worktrees", "plans", "CLAUDE.md", "AGENTS.md"],
  candidates,
  header(record) {
    const { data } = Header.safeParse(record);
    return data ? { id: data.sessionId, cwd: data.cwd, subagent: data.isSidechain, branch: data.gitBranch } : null;
  },
  cwdOf: directoryOf,
  subagentFolder: (transcript, id) => join(dirname(transcript), id, "subagents"),
  subagentExtras: ".meta.json",
  otherFiles: sideFiles,
  memoryFolder,
  hookPayload,
  parse,
  callOf(name, files) {
    const meta = files.find((file) => file.name === `${SUBAGENTS}${name}.meta.json`);
    return (meta && SubagentMeta.safeParse(parseJson(bufferOf(meta.bytes).toString())).data?.toolUseId) ?? null;
  },
  note: (lines, { text, time, ...transcript }) =>
    rowOf({ role: "user", text, time }, liveRows([...recordsOf(lines, Row)]).at(-1)?.record.uuid ?? null, transcript),
  write,
  withoutSettings: (record) => (Setting.safeParse(record).success ? null : record),
  withoutInstructions,
  newTranscript: async (env, { id, cwd }) => ({
    transcript: join(projectFolder(env, cwd), `${id}.jsonl`),
  }),
  command: (resume, { args = [], prompt }) => [
    "claude",
    ...(resume ? ["--resume", resume.id] : []),
    ...args,
    ...(prompt ? ["--", prompt] : []),
  ],
  settings: (env, waymark) => [
    { path: join(home(env), "settings.json"), apply: withHooks("claude", waymark, HOOKS) },
    { path: join(folderIn(env, "CLAUDE_CONFIG_DIR") ?? userHome(env), ".claude.json"), apply: withMcpServer(waymark) },
    ownFile(
      join(home(env), "commands", `${REWIND_COMMAND}.md`),
      waymark && markdownCommand({ "argument-hint": REWIND_ARGUMENTS, "disable-model-invocation": true }),
    ),
  ],
};
