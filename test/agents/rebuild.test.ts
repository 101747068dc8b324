import { mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import {
  agentNamed,
  cutBefore,
  findConversation,
  rebuildConversation,
  resumeCommand,
  startCommand,
} from "../../src/agents/index.ts";
import { scratch } from "../support/scratch.ts";
import { jsonl, NOW, put, row, SESSION, storedAs } from "./samples.ts";

const prompt = jsonl(row("u", null, "user", "hello"));

function device() {
  const [home, root] = [scratch(), join(scratch(), 'b"$&b')];
  mkdirSync(root);
  return { home, root, rebuild: (stored) => rebuildConversation(stored, { env: { HOME: home }, root }, NOW) };
}

test("only the id and the root change: unknown, damaged and signed bytes stay, and a half-written line goes", async () => {
  const { root, rebuild } = device();
  const transcript = (id, path) =>
    Buffer.concat([
      Buffer.from(prompt.replace(SESSION, id).replace("/home/ann/app", () => path)),
      Buffer.from(`{ "type" : "future", "n": 1.50, "s": "\\u00e9", "of": "${id}", "${path}/a": "x\\n${path}." }\r\n`),
      Buffer.from('{"other":["/home/ann/app2","/home/ann/app.old","/mnt/home/ann/app"],"thinking":"/home/ann/app"}\n'),
      Buffer.of(0xff, 0x22, 0x00, 0x0a),
    ]);
  const rebuilt = await rebuild(
    storedAs("claude", Buffer.concat([transcript(SESSION, "/home/ann/app"), Buffer.from('{"ha')])),
  );
  expect(rebuilt.origin.id).not.toBe(SESSION);
  expect(readFileSync(rebuilt.transcript)).toEqual(transcript(rebuilt.origin.id, JSON.stringify(root).slice(1, -1)));
  expect(rebuilt).toMatchObject({ cwd: root, command: ["claude", "--resume", rebuilt.origin.id] });
  expect([rebuilt.transcript, dirname(rebuilt.transcript)].map((path) => statSync(path).mode & 0o777)).toEqual([
    0o600, 0o700,
  ]);
});

test("a root like /app is not mistaken for a URL's path", async () => {
  const { root, rebuild } = device();
  const stored = storedAs("claude", jsonl(row("u", null, "user", "GET /app/login", { cwd: "/app" })), { root: "/app" });
  const record = JSON.parse(readFileSync((await rebuild(stored)).transcript, "utf8"));
  expect(record).toMatchObject({ cwd: root, message: { content: "GET /app/login" } });
});

test.for([
  ["web", "web"],
  ["gone", ""],
  ["..", ""],
  ["link", ""],
  [".git", ""],
  ["a\0b", ""],
])("an agent that ran in %j resumes inside the workspace", async ([directory, expected]) => {
  const { home, root, rebuild } = device();
  for (const folder of ["web", ".git"]) mkdirSync(join(root, folder));
  symlinkSync(home, join(root, "link"));
  const header = { type: "session", id: "hello", cwd: "/elsewhere" };
  const message = { type: "message", id: "m", parentId: null, message: { role: "user", content: "hello" } };
  const rebuilt = await rebuild(storedAs("pi", jsonl(header, message), { directory }));
  expect(rebuilt.cwd).toBe(join(root, expected));
  expect(readFileSync(rebuilt.transcript, "utf8")).toBe(
    jsonl({ ...header, id: rebuilt.origin.id, cwd: rebuilt.cwd }, message),
  );
});

test.for(["../../../x.jsonl", "/x.jsonl", "a/../../x.jsonl", "settings.json", "a\\b.jsonl"])(
  "a subagent's file named %j is refused before anything is written",
  async (name) => {
    const { home, rebuild } = device();
    const stored = storedAs("claude", prompt);
    stored.files.push({ name: `subagents/${name}`, bytes: Buffer.from("{}\n") });
    await expect(rebuild(stored)).rejects.toMatchObject({ code: "damaged-conversation" });
    expect(readdirSync(home)).toEqual([]);
  },
);

test("an id that could be taken for an option never reaches a command", async () => {
  const stored = storedAs("claude", prompt.replace(SESSION, "--help"), { id: "--help" });
  await expect(device().rebuild(stored)).rejects.toMatchObject({ code: "damaged-conversation" });
  expect(() => resumeCommand({ origin: stored.origin, transcript: "/t", cwd: "/" })).toThrow("no agent can resume");
});

test.for([
  ["", "openai"],
  ['\ufeffmodel_provider = "mine"\r\n', "mine"],
  ['model_provider = "mine"\nprofile = "work"\n[profiles.work]\nmodel_provider = "ours"', "ours"],
  ["not = = toml", "openai"],
])("with the settings %j, a Codex transcript names the provider %s", async ([config, provider]) => {
  const { home, rebuild } = device();
  put(join(home, ".codex/config.toml"), config);
  const message = { type: "response_item", payload: { type: "message", role: "user", content: "hello" } };
  for (const model_provider of ["theirs", undefined]) {
    const header = { type: "session_meta", payload: { id: SESSION, cwd: "/home/ann/app", model_provider } };
    const { transcript } = await rebuild(storedAs("codex", jsonl(header, message)));
    expect(JSON.parse(readFileSync(transcript, "utf8").split("\n")[0]).payload.model_provider).toBe(provider);
  }
});

test("a Gemini CLI transcript names this device's copy of a large output", async () => {
  const { home, root, rebuild } = device();
  const path = `/home/ann/.gemini/tmp/app/tool-outputs/session-${SESSION}/run_shell_command_1.txt`;
  const header = { sessionId: SESSION, projectHash: "hash", startTime: "", lastUpdated: "" };
  const stored = storedAs("gemini", jsonl(header, { id: "m", type: "user", content: `For full output see: ${path}` }));
  stored.files.push({ name: "side/tool-results/run_shell_command_1.txt", bytes: Buffer.from("all of it") });
  const [, copy] = readFileSync((await rebuild(stored)).transcript, "utf8").match(/see: ([^"]+)/);
  expect(readFileSync(copy, "utf8")).toBe("all of it");
  expect(findConversation({ env: { HOME: home }, root }).files[1]).toMatchObject({
    name: stored.files[1].name,
    path: copy,
  });
});

test.for(["side/tool-results/../../../x", "side/../x", "side/settings.json", "side/tool-results/hook-1.txt"])(
  "a side file named %j is not written",
  async (name) => {
    const { home, rebuild } = device();
    const stored = storedAs("claude", prompt);
    stored.files.push({ name, bytes: Buffer.from("x") });
    const { transcript } = await rebuild(stored);
    const files = readdirSync(home, { recursive: true }).filter((path) => statSync(join(home, path)).isFile());
    expect(files.map((path) => join(home, path))).toEqual([transcript]);
  },
);

test("nothing is written when there is nothing to resume", async () => {
  const { home, rebuild } = device();
  expect(await rebuild(cutBefore(storedAs("claude", prompt), "u"))).toBeNull();
  expect(await rebuild(storedAs("plain", jsonl({ role: "user", text: "hello" })))).toBeNull();
  expect(readdirSync(home)).toEqual([]);
});

test("the user's arguments go before the prompt, and Codex's exec before resume", () => {
  expect(startCommand(agentNamed("Claude Code"), { args: ["-p"], prompt: "-x" })).toEqual(["claude", "-p", "--", "-x"]);
  const located = { origin: { agent: "codex", id: SESSION }, transcript: "/t" };
  expect(resumeCommand(located, { args: ["exec", "--json"] })).toEqual(["codex", "exec", "resume", SESSION, "--json"]);
  expect(() => agentNamed("hal")).toThrow('no agent named "hal"');
});
