// Qwen Code's transcript is a tree of records that hold Gemini API messages.
import { randomUUID } from "node:crypto";
import { dirname, join } from "node:path";
import * as z from "zod";
import { REWIND_COMMAND } from "../../domain/rewind-command.ts";
import type { Adapter, Environment, Line, Parsed, PlainMessage } from "../contract/adapter.ts";
import { dashed, dashedStart, filesIn, folderIn, foldersIn, userHome } from "../files/folders.ts";
import { recordsOf } from "../files/jsonl.ts";
import { Count, Entries, listOf, liveBranch, maybe, Text, timeOf } from "../parsing/entries.ts";
import { addCalls, addResults, Parts, textOf, thinkingOf } from "../parsing/gemini-api-parts.ts";
import { chained, type LinkedRow, type Place } from "../parsing/linked-rows.ts";
import { editField, editItems, fieldOf, withoutFields, withoutParts } from "../parsing/records.ts";
import { withHooks, withMcpServer } from "../settings/json-settings.ts";
import { ownFile } from "../settings/own-files.ts";
import { expandedText, markdownCommand } from "../settings/rewind-command.ts";

const Content = z.object({ parts: Parts });
const Usage = z
  .object({ promptTokenCount: Count, candidatesTokenCount: Count, cachedContentTokenCount: Count })
  .transform((usage) => ({
    input: Math.max(0, usage.promptTokenCount - usage.cachedContentTokenCount),
    output: usage.candidatesTokenCount,
    cacheRead: usage.cachedContentTokenCount,
    cacheWrite: 0,
  }));
const Row = z.object({
  uuid: z.string(),
  parentUuid: maybe(z.string().nullable()),
  type: z.string(),
  subtype: Text,
  provenance: Text,
  timestamp: Text,
  model: Text,
  message: maybe(Content),
  usageMetadata: maybe(Usage),
  systemPayload: maybe(z.object({ compressedHistory: maybe(listOf(Content)) })),
});
const Header = z.object({ uuid: z.string(), sessionId: z.string(), cwd: z.string(), agentId: Text, gitBranch: Text });

const REMINDER = /^\s*<system-reminder>/;

const home = (env: Environment): string => folderIn(env, "QWEN_HOME") ?? join(userHome(env), ".qwen");
const projects = (env: Environment): string => join(folderIn(env, "QWEN_RUNTIME_DIR") ?? home(env), "projects");

function parse(lines: Iterable<Line>): Parsed {
  const entries = new Entries();
  let from = 0;
  const branch = liveBranch(
    [...recordsOf(lines, Row)],
    (row) => row.uuid,
    (row) => row.parentUuid,
  );
  for (const { record: row, end } of branch) {
    const parts = row.message?.parts ?? [];
    const said = { id: row.uuid, text: textOf(parts), time: timeOf(row.timestamp) };
    if (row.type === "assistant") {
      const reply = { thinking: thinkingOf(parts), model: row.model ?? null, tokens: row.usageMetadata ?? null };
      addCalls(entries, entries.add(from, { ...said, ...reply, role: "assistant" }), parts);
    } else if (row.subtype === "chat_compression") {
      const text = textOf(row.systemPayload?.compressedHistory?.[0]?.parts ?? []);
      entries.add(from, { ...said, role: "compaction", text });
    } else if (!addResults(entries, parts, end) && row.type === "user") {
      entries.add(from, { ...said, role: (row.provenance ?? "real_user") === "real_user" ? "user" : "system" });
    }
    from = end;
  }
  return { entries: entries.all };
}

/** Only a copy of the model's history has instructions: the one after a compaction, and the one that a fork inherits. */
function withoutInstructions(record: unknown): unknown {
  const inHistory = (history: unknown): unknown => editItems(history, (said) => withoutParts(said, "parts", REMINDER));
  return editField(record, "systemPayload", (payload) =>
    editField(
      editField(withoutFields(payload, ["systemInstruction"]), "history", inHistory),
      "compressedHistory",
      inHistory,
    ),
  );
}

const rowOf = ({ role, text, time }: PlainMessage, parentUuid: string | null, { id, cwd }: Place): LinkedRow => ({
  uuid: randomUUID(),
  parentUuid,
  sessionId: id,
  timestamp: time,
  type: role,
  cwd,
  message: { role: role === "user" ? role : "model", parts: [{ text }] },
});

export const qwen: Adapter<"qwen"> = {
  name: "qwen",
  title: "Qwen Code",
  variables: ["QWEN_HOME", "QWEN_RUNTIME_DIR"],
  home,
  projectSettings: [".qwen", ".agents", ".mcp.json", ".lsp.json", ".env"],
  notSettings: ["worktrees", "tmp", "reviews", "review-cache", "QWEN.md", "PROJECT_SUMMARY.md"],
  candidates: (env, root) =>
    foldersIn(projects(env), dashedStart(root)).flatMap((folder) => filesIn(join(folder, "chats"), ".jsonl")),
  header(record) {
    const { data } = Header.safeParse(record);
    return data
      ? { id: data.sessionId, cwd: data.cwd, subagent: data.agentId !== undefined, branch: data.gitBranch }
      : null;
  },
  subagentFolder: (transcript, id) => join(dirname(dirname(transcript)), "subagents", id),
  parse,
  callOf: (name, _files, calls) => calls.find((call) => name.endsWith(`-${call}`)) ?? null,
  note: (lines, { text, time, ...transcript }) =>
    rowOf({ role: "user", text, time }, [...recordsOf(lines, Row)].at(-1)?.record.uuid ?? null, transcript),
  write: (messages, transcript) => chained(messages, (message, parent) => rowOf(message, parent, transcript)),
  // This record chooses the model and its endpoint. The rest of it stays, because the next record names it as parent.
  withoutSettings: (record) =>
    fieldOf(record, "subtype") === "session_model" ? withoutFields(record, ["subtype", "systemPayload"]) : record,
  withoutInstructions,
  newTranscript: async (env, { id, cwd }) => ({ transcript: join(projects(env), dashed(cwd), "chats", `${id}.jsonl`) }),
  command: (resume, { args = [], prompt }) => [
    "qwen",
    ...(resume ? ["--resume", resume.id] : []),
    ...args,
    ...(prompt ? [`--prompt-interactive=${prompt}`] : []),
  ],
  settings(env, waymark) {
    const hooks = withHooks("qwen", waymark, {
      UserPromptSubmit: { event: "prompt" },
      Stop: { event: "turn" },
      SessionEnd: { event: "exit" },
    });
    return [
      { path: join(home(env), "settings.json"), apply: (text) => withMcpServer(waymark)(hooks(text)) },
      ownFile(
        join(home(env), "commands", `${REWIND_COMMAND}.md`),
        waymark && markdownCommand({}, expandedText("{{args}}")),
      ),
    ];
  },
};
