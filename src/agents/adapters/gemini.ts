// Gemini CLI's transcript is a log of changes to a list of messages. The file `.project_root` in the project's folder
// names the directory that it ran in.

import { createHash, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { stringify } from "smol-toml";
import * as z from "zod";
import { REWIND_COMMAND } from "../../domain/rewind-command.ts";
import { replaceFile } from "../../runtime/durable-files.ts";
import type { Adapter, Environment, Line, Parsed, PlainMessage } from "../contract/adapter.ts";
import { MAIN } from "../contract/adapter.ts";
import { dashed, filesIn, folderIn, foldersIn, ifReadable, userHome, within } from "../files/folders.ts";
import { parseJson, recordsOf, utf8Of } from "../files/jsonl.ts";
import { isOutputMentioned, outputPaths, outputsIn, pathEndingIn } from "../files/tool-outputs.ts";
import { Count, Entries, joined, listOf, maybe, Text, timeOf } from "../parsing/entries.ts";
import { addCalls, addResults, Parts, textOf, thinkingOf } from "../parsing/gemini-api-parts.ts";
import { editField, editItems, withoutFields, withoutParts } from "../parsing/records.ts";
import { withHooks, withMcpServer } from "../settings/json-settings.ts";
import { ownFile, WRITTEN_BY } from "../settings/own-files.ts";
import { expandedText, REWIND_DESCRIPTION } from "../settings/rewind-command.ts";

const ChatMessage = z.object({
  id: z.string(),
  type: Text,
  timestamp: Text,
  model: Text,
  content: maybe(Parts),
  thoughts: maybe(listOf(z.object({ subject: Text, description: Text }))),
  toolCalls: maybe(
    listOf(z.object({ id: z.string(), name: Text, args: z.unknown().optional(), result: maybe(Parts) })),
  ),
  tokens: maybe(z.object({ input: Count, output: Count, cached: Count, thoughts: Count })),
});
type ChatMessage = z.infer<typeof ChatMessage>;
const ids = maybe(listOf(z.string()));
const Change = z.union([
  z.object({ $rewindTo: z.string() }),
  z.object({
    $patch: ChatMessage.extend({ id: Text, updates: maybe(listOf(ChatMessage)), removeIds: ids, orderIds: ids }),
  }),
  ChatMessage,
  z.object({ $set: z.object({ messages: maybe(listOf(ChatMessage)) }) }),
]);
const Header = z.object({ sessionId: z.string(), projectHash: z.string(), kind: Text });
const Registry = z.object({
  projects: z.record(
    z.string(),
    z
      .string()
      .regex(/^[a-z0-9-]+$/)
      .catch(""),
  ),
});

const MARKER = ".project_root";
const INJECTED = /^\s*<(session|hook)_context>/;
/** Gemini CLI appends a subdirectory's GEMINI.md to the result of the first tool that goes there. */
const DISCOVERED = /\n\n--- Newly Discovered Project Context ---\n.*\n--- End Project Context ---/s;

const home = (env: Environment): string => join(folderIn(env, "GEMINI_CLI_HOME") ?? userHome(env), ".gemini");
const readText = (path: string): string | null => ifReadable(() => readFileSync(path, "utf8"));
const ownerOf = (folder: string): string | null => readText(join(folder, MARKER))?.trim() ?? null;
const projectFolders = (env: Environment): string[] => foldersIn(join(home(env), "tmp"));
const hashOf = (cwd: string): string => createHash("sha256").update(cwd).digest("hex");

/** Converts a conversation of an older Gemini CLI, which is one JSON document. One that cannot be read gives no lines. */
function asLines(path: string): Buffer {
  const document = z
    .looseObject({ messages: z.array(z.unknown()) })
    .safeParse(parseJson(utf8Of(readFileSync(path)).toString()));
  if (!document.success) return Buffer.of();
  const { messages, ...header } = document.data;
  return Buffer.from([header, ...messages].map((record) => `${JSON.stringify(record)}\n`).join(""));
}

/** Applies the log's changes in order, and returns the messages that are left. */
function replay(lines: Iterable<Line>): ChatMessage[] {
  let messages = new Map<string, ChatMessage>();
  const keep = (kept: readonly ChatMessage[]): void => {
    messages = new Map(kept.map((message) => [message.id, message]));
  };
  for (const { record } of recordsOf(lines, Change)) {
    if ("$rewindTo" in record) {
      keep([...messages.values()].slice(0, Math.max(0, [...messages.keys()].indexOf(record.$rewindTo))));
    } else if ("$set" in record) {
      if (record.$set.messages) keep(record.$set.messages);
    } else if ("$patch" in record) {
      const { updates = [], removeIds = [], orderIds = [] } = record.$patch;
      for (const { id, content, toolCalls = [] } of [record.$patch, ...updates]) {
        const message = messages.get(id ?? "");
        if (message && content) message.content = content;
        for (const call of message?.toolCalls ?? []) {
          call.result = toolCalls.find((update) => update.id === call.id)?.result ?? call.result;
        }
      }
      for (const id of removeIds) messages.delete(id);
      for (const id of orderIds) {
        const message = messages.get(id);
        if (message && messages.delete(id)) messages.set(id, message);
      }
    } else {
      messages.set(record.id, record);
    }
  }
  return [...messages.values()];
}

function parse(lines: Iterable<Line>): Parsed {
  const entries = new Entries();
  // Messages are rewritten all over the file, so their positions in the list stand in for offsets.
  for (const [position, message] of replay(lines).entries()) {
    const { id, content = [], tokens, thoughts = [], toolCalls = [] } = message;
    const said = { id, text: textOf(content), time: timeOf(message.timestamp) };
    if (message.type === "gemini") {
      const entry = entries.add(position, {
        ...said,
        role: "assistant",
        thinking: thinkingOf(content) || joined(thoughts.flatMap(({ subject, description }) => [subject, description])),
        model: message.model ?? null,
        tokens: tokens
          ? {
              input: Math.max(0, tokens.input - tokens.cached),
              output: tokens.output + tokens.thoughts,
              cacheRead: tokens.cached,
              cacheWrite: 0,
            }
          : null,
      });
      for (const call of toolCalls) {
        entries.call(entry, call.id, call.name ?? "", call.args);
        addResults(entries, call.result ?? [], position + 1);
      }
      addCalls(entries, entry, content);
    } else if (message.type === "user" && !addResults(entries, content, position + 1)) {
      const compacted = said.text.includes("<state_snapshot>");
      entries.add(position, { ...said, role: compacted ? "compaction" : INJECTED.test(said.text) ? "system" : "user" });
    }
  }
  return { entries: entries.all };
}

/**
 * Finds or creates the folder for `cwd`'s transcripts. Like Gemini CLI, it looks in `projects.json` first, and then
 * takes any folder whose marker names the directory.
 */
async function projectFolder(env: Environment, cwd: string): Promise<string> {
  const folders = join(home(env), "tmp");
  const registered = Registry.safeParse(parseJson(readText(join(home(env), "projects.json")) ?? "")).data?.projects[
    cwd
  ];
  const folder =
    registered && (ownerOf(join(folders, registered)) ?? cwd) === cwd
      ? join(folders, registered)
      : (foldersIn(folders).find((known) => ownerOf(known) === cwd) ??
        join(folders, `${dashed(basename(cwd)).toLowerCase().slice(0, 64)}-${hashOf(cwd).slice(0, 12)}`));
  if (ownerOf(folder) === null) {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await replaceFile(join(folder, MARKER), cwd, 0o600);
  }
  return folder;
}

function withoutDiscovered(parts: unknown): unknown {
  const cut = (text: unknown): unknown => (typeof text === "string" ? text.replace(DISCOVERED, "") : text);
  const inResult = (result: unknown): unknown => editField(result, "response", (all) => editField(all, "output", cut));
  return editItems(parts, (part) => editField(editField(part, "text", cut), "functionResponse", inResult));
}

function messageWithoutInstructions(message: unknown): unknown {
  const said = editField(withoutParts(message, "content", INJECTED), "content", withoutDiscovered);
  return editField(said, "toolCalls", (calls) =>
    editItems(calls, (call) => editField(call, "result", withoutDiscovered)),
  );
}

function withoutInstructions(record: unknown): unknown {
  const inList = (holder: unknown, name: string): unknown =>
    editField(holder, name, (messages) => editItems(messages, messageWithoutInstructions));
  const inMetadata = (fields: unknown): unknown => inList(withoutFields(fields, ["memoryScratchpad"]), "messages");
  const inPatch = (patch: unknown): unknown =>
    inList(messageWithoutInstructions(patch) ?? withoutFields(patch, ["content"]), "updates");
  return editField(editField(inMetadata(messageWithoutInstructions(record)), "$set", inMetadata), "$patch", inPatch);
}

/** Removes the further directories that a resumed Gemini CLI would let its tools into. */
const withoutDirectories = (fields: unknown): unknown => withoutFields(fields, ["directories"]);

const outputFolder = (transcript: string, id: string): string =>
  join(dirname(dirname(transcript)), "tool-outputs", `session-${id}`);

const toolOutputs: Adapter["otherFiles"] = {
  find: (_env, transcript, id) => outputsIn(outputFolder(transcript, id)),
  isMentioned: isOutputMentioned,
  place(_env, { transcript, id }, { files }) {
    const [folder, ending] = [outputFolder(transcript, id), `/tool-outputs/session-${id}/`];
    return {
      paths: outputPaths(folder, files),
      renames: [{ sign: ending, from: pathEndingIn(ending), to: `${folder}/` }],
    };
  },
};

const recordOf = ({ role, text, time }: PlainMessage): object => ({
  id: randomUUID(),
  timestamp: time,
  ...(role === "user" ? { type: "user", content: [{ text }] } : { type: "gemini", content: text }),
});

export const gemini: Adapter<"gemini"> = {
  name: "gemini",
  title: "Gemini CLI",
  variables: ["GEMINI_CLI_HOME"],
  home,
  projectSettings: [".gemini", ".agents", ".env"],
  notSettings: ["worktrees", "tmp", "plans", "GEMINI.md"],
  candidates: (env, root) =>
    projectFolders(env)
      .filter((folder) => within(root, ownerOf(folder) ?? "") !== null)
      .flatMap((folder) => filesIn(join(folder, "chats"), ".jsonl")),
  archived: (env) =>
    projectFolders(env)
      .filter((folder) => ownerOf(folder) === null)
      .flatMap((folder) => filesIn(join(folder, "chats"), ".jsonl")),
  otherConversations: (env) =>
    projectFolders(env).flatMap((folder) =>
      filesIn(join(folder, "chats"), ".json").map((path) => ({
        path,
        cwd: ownerOf(folder),
        read: () => [{ name: MAIN, bytes: asLines(path) }],
      })),
    ),
  header(record) {
    const { data } = Header.safeParse(record);
    return data ? { id: data.sessionId, cwd: null, subagent: data.kind === "subagent" } : null;
  },
  otherFiles: toolOutputs,
  cwdOf: (transcript) => ownerOf(dirname(dirname(transcript))),
  subagentFolder: (transcript, id) => join(dirname(transcript), id),
  parse,
  rewind: (id) => ({ $rewindTo: id }),
  note: (_lines, { text, time }) => recordOf({ role: "user", text, time }),
  write: (messages, { id, cwd, time }) => [
    { sessionId: id, projectHash: hashOf(cwd), startTime: time, lastUpdated: time, kind: "main" },
    ...messages.map(recordOf),
  ],
  withoutSettings: (record) => editField(withoutDirectories(record), "$set", withoutDirectories),
  withoutInstructions,
  async newTranscript(env, { id, cwd, time }) {
    const name = `session-${time.slice(0, 16).replaceAll(":", "-")}-${id.slice(0, 8)}.jsonl`;
    return {
      transcript: join(await projectFolder(env, cwd), "chats", name),
      fields: { projectHash: hashOf(cwd) },
      // Gemini CLI deletes sessions that have not been updated for a while.
      trailer: { $set: { lastUpdated: time } },
    };
  },
  command: (resume, { args = [], prompt }) => [
    "gemini",
    ...(resume ? ["--resume", resume.id] : []),
    ...args,
    ...(prompt ? [`--prompt-interactive=${prompt}`] : []),
  ],
  settings(env, waymark) {
    const hooks = withHooks("gemini", waymark, {
      BeforeAgent: { event: "prompt" },
      AfterAgent: { event: "turn" },
      SessionEnd: { event: "exit" },
    });
    const command = stringify({ description: REWIND_DESCRIPTION, prompt: expandedText("{{args}}") });
    return [
      { path: join(home(env), "settings.json"), apply: (text) => withMcpServer(waymark)(hooks(text)) },
      ownFile(join(home(env), "commands", `${REWIND_COMMAND}.toml`), waymark && `# ${WRITTEN_BY}\n${command}`),
    ];
  },
};
