import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DIST } from "../../api/home.ts";
import { shellWord } from "../terminal/text.ts";
import type { Sandbox } from "./sandbox.ts";

/**
 * A program that does what Waymark sees of Claude Code. It reads prompts from its input, answers each with a shell
 * command, keeps a transcript, and runs the hooks in its settings. With `--resume` it first prints the earlier prompts.
 */
const source = (turns: Record<string, string>): string => String.raw`
const { spawnSync } = require("node:child_process");
const { randomUUID } = require("node:crypto");
const { appendFileSync, mkdirSync, readFileSync } = require("node:fs");

const turns = ${JSON.stringify(turns)};
const [cwd, home, resumed] = [process.cwd(), process.env.HOME + "/.claude", process.argv[3]];
const sessionId = resumed ?? randomUUID();
const folder = home + "/projects/" + cwd.replace(/[^a-zA-Z0-9]/g, "-");
const transcript = folder + "/" + sessionId + ".jsonl";
const { hooks } = JSON.parse(readFileSync(home + "/settings.json", "utf8"));
let last = null;

function record(type, content) {
  const row = { parentUuid: last, type, uuid: randomUUID(), cwd, sessionId, timestamp: new Date().toISOString() };
  appendFileSync(transcript, JSON.stringify({ ...row, message: { role: type, content } }) + "\n");
  last = row.uuid;
}

function fire(event, prompt) {
  const input = JSON.stringify({ cwd, transcript_path: transcript, session_id: sessionId, hook_event_name: event, prompt });
  for (const { command } of hooks[event].flatMap((group) => group.hooks)) spawnSync("sh", ["-c", command], { input });
  // A hook does not wait long for the daemon. A model would leave it time to finish, and this script must wait instead.
  spawnSync(process.execPath, [${JSON.stringify(join(DIST, "waymark.cjs"))}, "status"]);
}

mkdirSync(folder, { recursive: true });
if (resumed) console.log("Resuming a conversation with these prompts:");
for (const line of resumed ? readFileSync(transcript, "utf8").trim().split("\n") : []) {
  const { uuid, type, message } = JSON.parse(line);
  if (type === "user" && typeof message.content === "string") console.log("> " + message.content);
  last = uuid ?? last;
}
for (const prompt of readFileSync(0, "utf8").split("\n").filter(Boolean)) {
  const [id, command] = ["toolu_" + randomUUID(), turns[prompt]];
  console.log("> " + prompt + "\n  Bash: " + command);
  fire("UserPromptSubmit", prompt);
  record("user", prompt);
  record("assistant", [{ type: "tool_use", id, name: "Bash", input: { command } }]);
  spawnSync("sh", ["-c", command], { stdio: "inherit" });
  record("user", [{ type: "tool_result", tool_use_id: id, content: "" }]);
  record("assistant", [{ type: "text", text: "Done." }]);
  fire("Stop");
}
fire("SessionEnd");
`;

/** Puts the stand-in on the machines' `PATH` as `claude`. `turns` has the shell command for each prompt. */
export function installStandIn({ bin }: Sandbox, turns: Record<string, string>): void {
  const script = join(bin, "stand-in.cjs");
  mkdirSync(bin);
  writeFileSync(script, source(turns));
  writeFileSync(join(bin, "claude"), `#!/bin/sh\nexec ${shellWord(process.execPath)} ${shellWord(script)} "$@"\n`, {
    mode: 0o755,
  });
}
