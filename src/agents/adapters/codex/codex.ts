// Codex's transcript is a flat log of the items sent to the model, mixed with events for its own screen.
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import * as z from "zod";
import { REWIND_COMMAND } from "../../../domain/rewind-command.ts";
import type { Adapter, Entry, Environment, Line, Parsed } from "../../contract/adapter.ts";
import { transcriptsAmong } from "../../files/agent-file.ts";
import { filesBelow, folderIn, userHome } from "../../files/folders.ts";
import { parseJson, recordsOf } from "../../files/jsonl.ts";
import { ContentText, Count, Entries, joined, maybe, Text, timeOf } from "../../parsing/entries.ts";
import { editField, editItems, fieldOf, withoutFields, withoutParts } from "../../parsing/records.ts";
import { type Hooks, withHooks } from "../../settings/json-settings.ts";
import { ownFile, WRITTEN_BY } from "../../settings/own-files.ts";
import { markdownCommand } from "../../settings/rewind-command.ts";
import { forkedFrom, joinFork, Meta, Ordered } from "./forks.ts";
import { withTomlMcpServer } from "./mcp-entry.ts";
import { providerIn, providerOf, withProvider } from "./provider.ts";
import { callOf, subagents } from "./subagents.ts";
import { write } from "./write.ts";

const Usage = z.object({
  input_tokens: Count,
  cached_input_tokens: Count,
  cache_write_input_tokens: Count,
  output_tokens: Count,
  total_tokens: Count,
});
const Payload = z.object({
  type: Text,
  id: Text,
  role: Text,
  turn_id: Text,
  model: Text,
  message: Text,
  content: maybe(ContentText),
  summary: maybe(ContentText),
  call_id: Text,
  name: Text,
  arguments: z.unknown().optional(),
  input: z.unknown().optional(),
  action: z.unknown().optional(),
  output: maybe(ContentText),
  num_turns: Count,
  info: maybe(z.object({ total_token_usage: Usage, last_token_usage: Usage })),
});
type Payload = z.infer<typeof Payload>;
const Row = z.object({ type: z.string(), timestamp: Text, payload: Payload });
const Setting = z.union([
  z.object({ type: z.literal("turn_context") }),
  z.object({ payload: z.object({ type: z.literal("thread_settings_applied") }) }),
]);
const Header = z.object({
  type: z.literal("session_meta"),
  payload: z.object({
    id: z.string(),
    cwd: z.string(),
    source: z.unknown().optional(),
    git: maybe(z.object({ branch: Text })),
  }),
});
const Spawned = z.union([z.object({ subagent: z.json() }), z.object({ internal: z.json() })]);

/** Codex sends its own context in the user's role. */
const INJECTED = /^(# AGENTS\.md instructions|<([a-z]+_[a-z_]+|skill)[ >])/;
const INSTRUCTIONS = /^\s*(# AGENTS\.md instructions|<(user_instructions|environment_context)>)/;
const INSTRUCTION_FIELDS = [
  "instructions",
  "base_instructions",
  "developer_instructions",
  "user_instructions",
  "collaboration_mode",
  "dynamic_tools",
];
const FAILED =
  /^(Exit code: [1-9]|apply_patch verification failed|patch rejected|aborted)|^Process exited with code [1-9]/m;

/** Codex cuts the last two off after 1 s unless they ask for more, and allows them at most 3 s. */
const HOOKS: Hooks = {
  UserPromptSubmit: { event: "prompt" },
  Stop: { event: "turn" },
  Interrupt: { event: "turn", timeout: 3 },
  SessionEnd: { event: "exit", timeout: 3 },
};
/** Keeps the rewind command, which is a skill, out of the list that the model chooses from. */
const SKILL_POLICY = `# ${WRITTEN_BY}\npolicy:\n  allow_implicit_invocation: false\n`;

const home = (env: Environment): string => folderIn(env, "CODEX_HOME") ?? join(userHome(env), ".codex");

function inputOf({ arguments: given, input, action }: Payload): unknown {
  return typeof given === "string" ? (parseJson(given) ?? given) : (given ?? input ?? action);
}

function parse(lines: Iterable<Line>): Parsed {
  const entries = new Entries();
  let turn: string | null = null;
  let model: string | null = null;
  /** Where the current turn began, until its prompt is seen. */
  let opening: number | null = null;
  /** The reply that the model's next item belongs to. */
  let reply: Entry | null = null;
  let counted = 0;
  let from = 0;
  let position = 0;
  for (const { record, end } of recordsOf(lines, Row)) {
    const { payload } = record;
    const kind = record.type === "response_item" || record.type === "event_msg" ? (payload.type ?? "") : record.type;
    const item = record.type === "response_item";
    const stamp = { id: payload.id ?? `item-${position}`, time: timeOf(record.timestamp), turn };
    if (kind === "task_started") {
      turn = payload.turn_id ?? null;
      opening = from;
    } else if (kind === "turn_context") {
      model = payload.model ?? model;
    } else if (kind === "token_usage_record") {
      if (reply) reply.message.model = payload.model ?? model;
    } else if (kind === "compacted") {
      entries.add(from, { ...stamp, role: "compaction", text: payload.message ?? "" });
      reply = null;
    } else if (kind === "thread_rolled_back" && payload.num_turns > 0) {
      const first = entries.all.filter(({ message }) => message.role === "user").slice(-payload.num_turns)[0];
      if (first) entries.all.length = entries.all.indexOf(first);
      reply = null;
    } else if (kind === "token_count" && payload.info && payload.info.total_token_usage.total_tokens !== counted) {
      // The event is repeated, with the same running total, whenever the rate limits change.
      counted = payload.info.total_token_usage.total_tokens;
      const usage = payload.info.last_token_usage;
      const [cacheRead, cacheWrite] = [usage.cached_input_tokens, usage.cache_write_input_tokens];
      const input = Math.max(0, usage.input_tokens - cacheRead - cacheWrite);
      const last = entries.all.findLast(({ message }) => message.role === "assistant")?.message;
      if (last) last.tokens ??= { input, output: usage.output_tokens, cacheRead, cacheWrite };
    } else if (item && kind === "message" && payload.role !== "assistant") {
      const text = payload.content ?? "";
      const role = payload.role === "user" && !INJECTED.test(text) ? "user" : "system";
      if (payload.role === "user") entries.add(opening ?? from, { ...stamp, role, text });
      if (role === "user") opening = null;
      reply = null;
    } else if (item && kind.endsWith("_output") && payload.call_id) {
      const text = payload.output ?? "";
      entries.result(payload.call_id, text, FAILED.test(text.split("\nOutput:", 1)[0] ?? ""), end);
      reply = null;
    } else if (item && (kind === "message" || kind === "reasoning" || payload.call_id)) {
      reply ??= entries.add(from, { ...stamp, role: "assistant", model });
      const { message } = reply;
      if (payload.call_id) entries.call(reply, payload.call_id, payload.name ?? kind, inputOf(payload));
      else if (kind === "message") message.text = joined([message.text, payload.content]);
      else message.thinking = joined([message.thinking, payload.summary, payload.content]);
    }
    // Codex logs an item's event just before the item, so a cut must not fall between the two.
    if (kind !== "item_completed") from = end;
    if (item || kind === "compacted") position++;
  }
  return { entries: entries.all };
}

/** Removes an item that has the developer's or the system's role, and AGENTS.md from one that has the user's. */
function itemWithoutInstructions(item: unknown): unknown {
  const role = fieldOf(item, "role");
  if (role === undefined || role === "assistant") return item;
  return role === "user" ? withoutParts(item, "content", INSTRUCTIONS) : null;
}

function withoutInstructions(record: unknown): unknown {
  const type = fieldOf(record, "type");
  // Codex tells its model only how things differ from this record. Without one, it gives its instructions in full.
  if (type === "world_state") return null;
  if (type === "response_item") {
    const edited = editField(record, "payload", itemWithoutInstructions);
    return fieldOf(edited, "payload") === null ? null : edited;
  }
  const plain = (fields: unknown): unknown => withoutFields(fields, INSTRUCTION_FIELDS);
  return editField(record, "payload", (payload) => {
    const settled = editField(plain(payload), "thread_settings", plain);
    return editField(settled, "replacement_history", (items) => editItems(items, itemWithoutInstructions));
  });
}

export const codex: Adapter<"codex"> = {
  name: "codex",
  title: "Codex",
  variables: ["CODEX_HOME"],
  home,
  projectSettings: [".codex", ".agents"],
  candidates: (env) => transcriptsAmong(filesBelow(join(home(env), "sessions"), "", 3)),
  archived: (env) => transcriptsAmong(filesBelow(join(home(env), "archived_sessions"), "", 3)),
  compresses: true,
  header(record) {
    const meta = Header.safeParse(record).data?.payload;
    return meta
      ? { id: meta.id, cwd: meta.cwd, subagent: Spawned.safeParse(meta.source).success, branch: meta.git?.branch }
      : null;
  },
  forks: { find: (env, transcript) => forkedFrom(home(env), transcript), join: joinFork },
  otherFiles: subagents,
  parse,
  callOf,
  note(lines, { text, time }) {
    const last = [...recordsOf(lines, Ordered)].at(-1)?.record.ordinal;
    return {
      timestamp: time,
      ordinal: last === undefined ? undefined : last + 1,
      type: "response_item",
      payload: { type: "message", id: `msg_${randomUUID()}`, role: "user", content: [{ type: "input_text", text }] },
    };
  },
  withoutSettings(record) {
    const meta = Meta.safeParse(record).data;
    if (!meta) return Setting.safeParse(record).success ? null : record;
    // A subagent may inherit a stretch of its parent's bytes, which a rebuilt parent does not have at those offsets.
    const inherited = Spawned.safeParse(meta.payload.source).success ? ["history_base"] : [];
    return { ...meta, payload: withoutFields(meta.payload, ["runtime_workspace_roots", ...inherited]) };
  },
  withoutInstructions,
  write,
  async newTranscript(env, { id, time }) {
    const name = `rollout-${time.slice(0, 19).replaceAll(":", "-")}-${id}.jsonl`;
    const provider = providerIn(home(env));
    return {
      transcript: join(home(env), "sessions", ...time.slice(0, 10).split("-"), name),
      withSettings: (record) => withProvider(record, provider),
    };
  },
  isOutdated: (env, transcript) => providerOf(transcript) !== providerIn(home(env)),
  command(resume, { args = [], prompt }) {
    // `exec`, which runs without a screen, is a command of its own that must come before `resume`.
    const mode = args[0] === "exec" ? 1 : 0;
    const rest = [...args.slice(mode), ...(prompt ? ["--", prompt] : [])];
    return ["codex", ...args.slice(0, mode), ...(resume ? ["resume", resume.id] : []), ...rest];
  },
  settings: (env, waymark, agentVariables) => [
    { path: join(home(env), "hooks.json"), apply: withHooks("codex", waymark, HOOKS) },
    { path: join(home(env), "config.toml"), apply: withTomlMcpServer(waymark, agentVariables) },
    ownFile(
      join(home(env), "skills", REWIND_COMMAND, "SKILL.md"),
      waymark && markdownCommand({ name: REWIND_COMMAND }),
    ),
    ownFile(join(home(env), "skills", REWIND_COMMAND, "agents", "openai.yaml"), waymark && SKILL_POLICY),
  ],
  sharesServer: true,
  afterInstall: "Codex runs a new hook only once you have approved it: start Codex and review them with /hooks",
};
