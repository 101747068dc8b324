// pi's transcript is a header and then a tree of records. docs/session-format.md in pi's package describes them.
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import * as z from "zod";
import { REWIND_ARGUMENTS, REWIND_COMMAND } from "../../../domain/rewind-command.ts";
import type { Adapter, Environment, Line, Parsed } from "../../contract/adapter.ts";
import { filesIn, folderIn, foldersIn, userHome } from "../../files/folders.ts";
import { recordsOf } from "../../files/jsonl.ts";
import { contentWith, textIn, thinkingIn } from "../../parsing/content-blocks.ts";
import { ContentText, Count, Entries, joined, liveBranch, maybe, Text, timeOf } from "../../parsing/entries.ts";
import { fieldOf, isFields, withoutFields } from "../../parsing/records.ts";
import { withMcpServer } from "../../settings/json-settings.ts";
import { ownFile } from "../../settings/own-files.ts";
import { markdownCommand } from "../../settings/rewind-command.ts";
import { extensionSource } from "./extension.ts";
import { write } from "./write.ts";

const Content = contentWith({ arguments: z.unknown().optional() });
const Usage = z.object({
  input: Count,
  output: Count,
  cacheRead: Count,
  cacheWrite: Count,
  cost: maybe(z.object({ total: Count })),
});
const Row = z.object({
  type: z.string(),
  id: Text,
  parentId: maybe(z.string().nullable()),
  timestamp: Text,
  summary: Text,
  content: maybe(ContentText),
  usage: maybe(Usage),
  message: maybe(
    z.object({
      role: z.string(),
      content: maybe(Content),
      model: Text,
      usage: maybe(Usage),
      toolCallId: Text,
      isError: maybe(z.boolean()),
      command: Text,
      output: Text,
    }),
  ),
});
const Header = z.object({ type: z.literal("session"), id: z.string(), cwd: z.string() });

const home = (env: Environment): string => folderIn(env, "PI_CODING_AGENT_DIR") ?? join(userHome(env), ".pi", "agent");
const sessionFolder = (env: Environment): string | null => folderIn(env, "PI_CODING_AGENT_SESSION_DIR");
const folderStart = (cwd: string): string => `--${cwd.replace(/^[/\\]/, "").replace(/[/\\:]/g, "-")}`;

function parse(lines: Iterable<Line>): Parsed {
  const rows = [...recordsOf(lines, Row)];
  const entries = new Entries();
  let from = rows.find(({ record }) => record.type === "session")?.end ?? 0;
  const branch = liveBranch(
    rows.filter(({ record }) => record.type !== "session"),
    (row) => row.id,
    (row) => row.parentId,
  );
  for (const [position, { record: row, end }] of branch.entries()) {
    const { message } = row;
    const blocks = message?.content ?? [];
    const text = textIn(blocks);
    const usage = message?.usage ?? row.usage;
    const stamp = {
      id: row.id ?? `entry-${position}`,
      time: timeOf(row.timestamp),
      tokens: usage
        ? { input: usage.input, output: usage.output, cacheRead: usage.cacheRead, cacheWrite: usage.cacheWrite }
        : null,
      cost: usage?.cost?.total ?? null,
    };
    if (message?.role === "user") {
      entries.add(from, { ...stamp, role: "user", text });
    } else if (message?.role === "assistant") {
      const thinking = thinkingIn(blocks);
      const entry = entries.add(from, { ...stamp, role: "assistant", text, thinking, model: message.model ?? null });
      for (const block of blocks) {
        if (block.type === "toolCall" && block.id) entries.call(entry, block.id, block.name ?? "", block.arguments);
      }
    } else if (message?.toolCallId) {
      entries.result(message.toolCallId, text, message.isError ?? false, end);
    } else if (message?.command) {
      entries.add(from, { ...stamp, role: "system", text: joined([`$ ${message.command}`, message.output]) });
    } else if (row.type === "compaction") {
      entries.add(from, { ...stamp, role: "compaction", text: row.summary ?? "" });
    } else if (row.type === "branch_summary" || row.type === "custom_message") {
      entries.add(from, { ...stamp, role: "system", text: row.summary ?? row.content ?? "" });
    }
    from = end;
  }
  return { entries: entries.all };
}

export const pi: Adapter<"pi"> = {
  name: "pi",
  title: "pi",
  variables: ["PI_CODING_AGENT_DIR", "PI_CODING_AGENT_SESSION_DIR"],
  home,
  projectSettings: [".pi", ".agents"],
  candidates(env, root) {
    const shared = sessionFolder(env);
    const folders = shared ? [shared] : foldersIn(join(home(env), "sessions"), folderStart(root));
    return folders.flatMap((folder) => filesIn(folder, ".jsonl"));
  },
  header(record) {
    const { data } = Header.safeParse(record);
    return data ? { id: data.id, cwd: data.cwd } : null;
  },
  parse,
  note(lines, { text, time }) {
    const last = [...recordsOf(lines, Row)].findLast(({ record }) => record.type !== "session");
    const entry = { id: randomBytes(4).toString("hex"), parentId: last?.record.id ?? null, timestamp: time };
    return { type: "custom_message", ...entry, customType: "waymark", content: text, display: true };
  },
  withoutInstructions(record) {
    if (!isFields(record) || fieldOf(record.message, "role") !== "system")
      return withoutFields(record, ["systemMessage"]);
    // A `custom` record keeps the tree whole, and never reaches the model.
    return {
      type: "custom",
      id: record.id,
      parentId: record.parentId,
      timestamp: record.timestamp,
      customType: "waymark",
    };
  },
  write,
  async newTranscript(env, { id, cwd, time }) {
    const folder = sessionFolder(env) ?? join(home(env), "sessions", `${folderStart(cwd)}--`);
    return { transcript: join(folder, `${time.replace(/[:.]/g, "-")}_${id}.jsonl`) };
  },
  command: (resume, { args = [], prompt }) => [
    "pi",
    ...(resume ? ["--session", resume.transcript] : []),
    ...args,
    // Even after `--`, pi takes a word that begins with @ for a file to attach.
    ...(prompt ? ["--", prompt.replace(/^@/, " @")] : []),
  ],
  settings: (env, waymark) => [
    ownFile(join(home(env), "extensions", "waymark.js"), waymark && extensionSource(waymark)),
    ownFile(
      join(home(env), "prompts", `${REWIND_COMMAND}.md`),
      waymark && markdownCommand({ "argument-hint": REWIND_ARGUMENTS }),
    ),
    { path: join(home(env), "mcp.json"), apply: withMcpServer(waymark, { exposure: "direct" }) },
  ],
};
