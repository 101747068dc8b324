// opencode's conversations are in SQLite. README.md says how they become transcripts, and how those get back in.

import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { REWIND_COMMAND } from "../../../domain/rewind-command.ts";
import type { Adapter, PlainMessage } from "../../contract/adapter.ts";
import { editField, editItems, fieldOf, withoutFields } from "../../parsing/records.ts";
import { withMcpEntry } from "../../settings/json-settings.ts";
import { ownFile } from "../../settings/own-files.ts";
import { expandedText, markdownCommand } from "../../settings/rewind-command.ts";
import { reading } from "./database.ts";
import { allConversations } from "./history.ts";
import { importFile } from "./import-file.ts";
import { mirrorsIn, refreshMirror, removeMirror } from "./mirrors.ts";
import { ownSettings } from "./own-settings.ts";
import { callOf, parse } from "./parse.ts";
import { addressOf, configFolder, databaseOf, importPath, mirrorPath } from "./paths.ts";
import { pluginSource } from "./plugin.ts";
import { Header, headerRecord, type MessageRecord, newId } from "./records.ts";

/** What the read tool adds to a file: the instruction files of the folders above it. */
const NESTED_INSTRUCTIONS = /(?<=\n<\/content>)\n\n<system-reminder>\nInstructions from: .*<\/system-reminder>$/s;

/**
 * Imports the file `$0`, once, and starts opencode. A rebuild does not import: that takes seconds, would run the
 * project's plugins before the user has approved them, and would leave a session behind at every restore.
 */
const IMPORT_AND_RUN = '[ ! -e "$0" ] || { opencode import "$0" >/dev/null && rm "$0"; } && exec opencode "$@"';

const withoutNested = (text: unknown): unknown =>
  typeof text === "string" ? text.replace(NESTED_INSTRUCTIONS, "") : text;

function partWithoutInstructions(part: unknown): unknown {
  if (fieldOf(part, "synthetic") === true) return editField(part, "text", withoutNested);
  if (fieldOf(part, "tool") !== "read") return part;
  // opencode does not load again the files that `loaded` lists.
  return editField(part, "state", (state) =>
    editField(editField(state, "output", withoutNested), "metadata", (metadata) => withoutFields(metadata, ["loaded"])),
  );
}

/** Makes the record of a message that opencode did not write. The import adds the other fields that opencode needs. */
function written({ role, text, time }: PlainMessage): MessageRecord {
  const created = Date.parse(time);
  const info = { role, time: { created }, ...(role === "assistant" && { finish: "stop" }) };
  return { type: "message", id: newId("msg", created), info, parts: [{ type: "text", text }] };
}

export const opencode: Adapter<"opencode"> = {
  name: "opencode",
  title: "opencode",
  variables: ["XDG_CONFIG_HOME", "XDG_DATA_HOME", "OPENCODE_DB"],
  home: configFolder,
  // It takes skills from the other agents' folders, and a skill can run commands.
  projectSettings: [".opencode", "opencode.json", "opencode.jsonc", "tui.json", "tui.jsonc", ".agents", ".claude"],
  notSettings: ["plans", "worktrees", "CLAUDE.md", "AGENTS.md"],
  candidates: (env, root) => mirrorsIn(databaseOf(env), root),
  otherConversations: allConversations,
  mirrors: {
    refresh: refreshMirror,
    remove: removeMirror,
    check: (env) => void reading(databaseOf(env), (snapshot) => [snapshot.family(""), snapshot.message("")]),
  },
  header(record) {
    const { data } = Header.safeParse(record);
    return data ? { id: data.id, cwd: data.cwd, subagent: data.sessionId !== undefined } : null;
  },
  subagentFolder: (transcript, id) => join(dirname(transcript), id),
  parse,
  callOf,
  note: (_lines, { text, time }) => written({ role: "user", text, time }),
  withoutInstructions(record) {
    const withoutPrompt = editField(record, "info", (info) => withoutFields(info, ["system"]));
    return editField(withoutPrompt, "parts", (parts) => editItems(parts, partWithoutInstructions));
  },
  write: (messages, { id, cwd }) => [headerRecord(id, cwd), ...messages.map(written)],
  newId: (now) => newId("ses", now),
  async newTranscript(env, { id, cwd, time }) {
    const address = { database: databaseOf(env), id };
    const own = ownSettings(env, cwd);
    return {
      transcript: mirrorPath(address),
      importFile: (bytes) => ({
        path: importPath(address),
        bytes: importFile(bytes, { id, cwd, now: Date.parse(time) }, own),
      }),
    };
  },
  command(resume, { args = [], prompt }) {
    const address = resume && addressOf(resume.transcript);
    const waiting = address && existsSync(importPath(address)) ? importPath(address) : null;
    return [
      ...(waiting ? ["sh", "-c", IMPORT_AND_RUN, waiting] : ["opencode"]),
      ...(resume ? [`--session=${resume.id}`] : []),
      ...args,
      // Its full screen sends a prompt only to a new session. The small one can fail while it replays history.
      ...(resume && prompt ? ["--mini", "--no-replay"] : []),
      ...(prompt ? [`--prompt=${prompt}`] : []),
    ];
  },
  settings: (env, waymark) => [
    ownFile(join(configFolder(env), "plugins", "waymark.js"), waymark && pluginSource(waymark)),
    ownFile(
      join(configFolder(env), "commands", `${REWIND_COMMAND}.md`),
      waymark && markdownCommand({}, expandedText("$ARGUMENTS")),
    ),
    {
      // opencode merges this with `opencode.jsonc`, if the user has that.
      path: join(configFolder(env), "opencode.json"),
      apply: withMcpEntry("mcp", waymark && { type: "local", command: [...waymark, "mcp"] }),
    },
  ],
};
