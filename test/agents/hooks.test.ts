import { chmodSync, existsSync, lstatSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { parse as parseJsonc } from "jsonc-parser";
import { parse as parseToml } from "smol-toml";
import { expect, test } from "vitest";
import {
  AgentName,
  agentsPresent,
  hooksInstalled,
  installHooks,
  parseHookPayload,
  uninstallHooks,
} from "../../src/agents/index.ts";
import { decodeText } from "../../src/text/text-file.ts";
import { scratch } from "../support/scratch.ts";
import { put } from "./samples.ts";

const waymark = ["/opt/node", "/my tools/waymark.cjs"];
const theirs = { hooks: [{ type: "command", command: "say done" }] };
const commented = `// mine\n{\n\t"théme": "dark", // at night\n\t"hooks": {\n\t\t"AfterAgent": [${JSON.stringify(theirs)}] /* keep */\n\t} // last\n}\n`;

test.for(
  Object.entries({
    comments: commented,
    "a BOM and CRLF": `\ufeff${commented.replaceAll("\n", "\r\n")}`,
    "UTF-16": Buffer.from(`\ufeff${commented}`, "utf16le"),
    "UTF-16 big-endian": Buffer.from(`\ufeff${commented}`, "utf16le").swap16(),
    "one line": JSON.stringify({ théme: "dark", hooks: { AfterAgent: [theirs] } }),
    "trailing commas": `{\n  "théme": "dark",\n  "hooks": {"AfterAgent": [${JSON.stringify(theirs)},],},\n}`,
  }),
)("settings with %s get the hooks, and are the same bytes once these are removed", async ([, content]) => {
  const env = { HOME: scratch() };
  const path = put(join(env.HOME, ".gemini/settings.json"), content);
  await installHooks("gemini", env, waymark);
  const errors = [];
  const command = "/opt/node '/my tools/waymark.cjs' hook gemini turn || true # waymark";
  expect(parseJsonc(decodeText(readFileSync(path)), errors, { allowTrailingComma: true })).toMatchObject({
    théme: "dark",
    hooks: { AfterAgent: [theirs, { hooks: [{ type: "command", command }] }] },
    mcpServers: { waymark: { command: "/opt/node", args: ["/my tools/waymark.cjs", "mcp"] } },
  });
  expect(errors).toEqual([]);
  await uninstallHooks("gemini", env);
  expect(readFileSync(path)).toEqual(Buffer.from(content));
});

test.for(AgentName.options)(
  "installing for %s twice changes nothing, and a moved executable replaces the old",
  async (agent) => {
    const env = { HOME: scratch() };
    expect((await uninstallHooks(agent, env)).changed).toEqual([]);
    expect(agentsPresent(env)).toEqual([]);
    const { changed } = await installHooks(agent, env, ["/old/waymark"]);
    expect(agentsPresent(env)).toEqual([agent]);
    expect(await installHooks(agent, env, ["/old/waymark"])).toEqual({ changed: [], notice: null });
    expect(await hooksInstalled(agent, env, waymark)).toBe(false);
    await installHooks(agent, env, waymark);
    expect(await hooksInstalled(agent, env, waymark)).toBe(true);
    for (const path of changed) expect(readFileSync(path, "utf8")).not.toContain("/old/");
    await uninstallHooks(agent, env);
    for (const path of changed.filter(existsSync)) expect(readFileSync(path, "utf8")).toMatch(/^(\{\}\n)?$/);
  },
);

test("Codex's TOML keeps its comments and line ends, and what the user added to the entry", async () => {
  const env = { HOME: scratch() };
  const content = '# mine\r\nmodel = "m" # why\r\n\r\n[mcp_servers.other]\r\ncommand = "x"\r\n';
  const path = put(join(env.HOME, ".codex/config.toml"), content);
  expect((await installHooks("codex", env, ["/old"])).notice).toContain("/hooks");
  const later = "\r\n# about the screen\r\n[tui]\r\nbell = true\r\n";
  put(path, `${readFileSync(path, "utf8")}startup_timeout_sec = 9\r\n${later}`);
  await installHooks("codex", env, waymark);
  expect(parseToml(readFileSync(path, "utf8")).mcp_servers.waymark).toMatchObject({
    command: "/opt/node",
    startup_timeout_sec: 9,
  });
  await uninstallHooks("codex", env);
  expect(readFileSync(path, "utf8")).toBe(content + later);
});

test.for([
  ["claude", ".claude.json", '{\n"a": }', "line 2 is not valid JSON"],
  ["claude", ".claude.json", "[]", "does not hold a JSON object"],
  ["claude", ".claude.json", '{"mcpServers": []}', '"mcpServers" is not an object'],
  ["claude", ".claude.json", '{"mcpServers": {}, "mcpServers": {}}', '"mcpServers" appears twice'],
  ["claude", ".claude.json", Buffer.from('{"é": 1}', "latin1"), "neither UTF-8 nor UTF-16"],
  ["qwen", ".qwen/settings.json", '{"hooks": {"Stop": "x"}}', '"hooks.Stop" is not a list'],
  ["codex", ".codex/config.toml", "a = 1\nb =", "line 2 is not valid TOML"],
  ["codex", ".codex/config.toml", 'mcp_servers = { a = { command = "x" } }', "[mcp_servers.NAME] tables"],
  ["pi", ".pi/agent/extensions/waymark.js", "// my own", "Waymark did not write"],
  ["claude", ".claude/commands/waymark-rewind.md", "my own", "Waymark did not write"],
])("%s's %s holding %j is refused, and no file changes", async ([agent, name, content, reason]) => {
  const env = { HOME: scratch() };
  const path = put(join(env.HOME, name), content);
  const error = await installHooks(agent, env, waymark).catch((thrown) => thrown);
  expect(error.code).toBe("broken-agent-settings");
  for (const text of [path, reason]) expect(error.message).toContain(text);
  expect(readFileSync(path)).toEqual(Buffer.from(content));
  for (const other of [".claude/settings.json", ".codex/hooks.json"])
    expect(existsSync(join(env.HOME, other))).toBe(false);
});

test("uninstalling removes the rewind command with its folders, and leaves the user's own", async () => {
  const env = { HOME: scratch() };
  put(join(env.HOME, ".claude/commands/mine.md"), "mine");
  for (const agent of AgentName.options) await installHooks(agent, env, waymark);
  const named = (pattern) => readdirSync(env.HOME, { recursive: true }).filter((path) => pattern.test(path));
  expect(named(/waymark-rewind(\.\w+)?$/)).toHaveLength(AgentName.options.length);
  for (const agent of AgentName.options) await uninstallHooks(agent, env);
  expect(named(/waymark|commands|skills|prompts|extensions/)).toEqual([".claude/commands", ".claude/commands/mine.md"]);
});

test("an earlier install gains the time-outs that its hooks need, and one that the user set stays", async () => {
  const env = { HOME: scratch() };
  const entry = (more) => [{ hooks: [{ type: "command", command: "/old || true # waymark", ...more }] }];
  const hooks = { SessionEnd: entry(), Interrupt: entry({ timeout: 2 }) };
  const path = put(join(env.HOME, ".codex/hooks.json"), JSON.stringify({ hooks }));
  await installHooks("codex", env, waymark);
  expect(JSON.parse(readFileSync(path, "utf8")).hooks).toMatchObject({
    SessionEnd: [{ hooks: [{ timeout: 3 }] }],
    Interrupt: [{ hooks: [{ timeout: 2, command: expect.stringContaining("hook codex turn") }] }],
  });
});

test("settings that are a symlink stay one, with their permissions", async () => {
  const env = { HOME: scratch() };
  const [link, target] = [join(env.HOME, ".qwen/settings.json"), put(join(env.HOME, "dotfiles/qwen.json"), "")];
  chmodSync(target, 0o664);
  mkdirSync(join(env.HOME, ".qwen"));
  symlinkSync(target, link);
  await installHooks("qwen", env, waymark);
  expect(lstatSync(link).isSymbolicLink()).toBe(true);
  expect(statSync(target).mode & 0o777).toBe(0o664);
  expect(readFileSync(target, "utf8")).toContain("hook qwen turn");
});

test("a hook's payload may lack a transcript, and nonsense is no error", () => {
  expect(parseHookPayload('\ufeff{"cwd": "/a", "transcript_path": ""}')).toEqual({ cwd: "/a", transcript: null });
  for (const text of ["", "null", '{"cwd": "relative"}']) expect(parseHookPayload(text)).toBeNull();
});
