// Runs the real agents, as installed by test/agents/install.mjs, against the scripted model server.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { onTestFinished } from "vitest";
import { copilot } from "./copilot.ts";
import { startModelServer } from "./model-server.ts";
import { needs } from "./needs.ts";
import { opencode } from "./opencode.ts";
import { scratch } from "./scratch.ts";

const installed = resolve(process.env.WAYMARK_TEST_AGENTS ?? join(import.meta.dirname, "../../.cache/agents"));
const modules = join(installed, "node_modules");
const platform = `${process.platform}-${process.arch}`;
const node = join(modules, platform === "darwin-arm64" ? `node-bin-${platform}` : `node-${platform}`, "bin/node");
const systemPath = `${dirname(process.execPath)}:/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin`;
const canIsolate = spawnSync("unshare", ["-rn", "ip", "link", "set", "lo", "up"]).status === 0;
const key = "dummy-key";

const writeFile = (path, content) => ({ name: "write_file", input: { file_path: path, content } });

const agents = {
  claude: {
    command: [join(modules, `@anthropic-ai/claude-code-${platform}/claude`)],
    env: (url) => ({
      ANTHROPIC_BASE_URL: url,
      ANTHROPIC_API_KEY: key,
      CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: "1",
      CLAUDE_CODE_DISABLE_BACKGROUND_TASKS: "1",
    }),
    settings: () => ({
      ".claude/settings.json": { permissions: { defaultMode: "acceptEdits", allow: ["mcp__waymark", "Bash"] } },
      ".claude.json": {
        hasCompletedOnboarding: true,
        hasSeenAutoDefaultNudge: true,
        customApiKeyResponses: { approved: [key], rejected: [] },
      },
    }),
    headless: ["-p"],
    shell: (command) => ({ name: "Bash", input: { command } }),
    write: (path, content) => ({ name: "Write", input: { file_path: path, content } }),
    mcp: (tool, input) => ({ name: `mcp__waymark__${tool}`, input }),
  },
  codex: {
    command: [node, join(modules, "@openai/codex/bin/codex.js")],
    env: () => ({ SCRIPTED_KEY: key }),
    settings: (url) => ({
      ".codex/config.toml": `model = "gpt-5.5"
model_provider = "scripted"
sandbox_mode = "danger-full-access"
approval_policy = "never"
check_for_update_on_startup = false
analytics.enabled = false
notice.model_migrations = { "gpt-5.5" = "gpt-6-sol" }
tui.animations = false
# Its background server would copy 400 MB into the home, and outlive the test.
features = { plugins = false, apps = false, shell_snapshot = false, daemon_auto_start = false }

[model_providers.scripted]
name = "scripted"
base_url = "${url}/v1"
env_key = "SCRIPTED_KEY"
wire_api = "responses"
`,
    }),
    // A person approves new hooks in Codex's own screen. This is its flag for automation that wrote the hooks itself.
    headless: ["exec", "--skip-git-repo-check", "--dangerously-bypass-hook-trust"],
    shell: (cmd) => ({ name: "exec_command", input: { cmd, login: false, yield_time_ms: 30_000 } }),
    write: (path, content) => ({
      name: "apply_patch",
      input: `*** Begin Patch\n*** Add File: ${path}\n${content.trimEnd().replace(/^/gm, "+")}\n*** End Patch\n`,
    }),
    mcp: (tool, input) => ({ namespace: "mcp__waymark", name: tool, input }),
  },
  pi: {
    command: [node, join(modules, "@earendil-works/pi-coding-agent/dist/bundle/cli.js")],
    env: () => ({ PI_OFFLINE: "1", PI_TELEMETRY: "0", PI_SKIP_VERSION_CHECK: "1" }),
    settings: (baseUrl) => ({
      ".pi/agent/settings.json": { defaultProvider: "scripted", defaultModel: "model" },
      ".pi/agent/models.json": {
        providers: {
          scripted: {
            baseUrl,
            api: "anthropic-messages",
            apiKey: key,
            models: [{ id: "model", cost: { input: 1, output: 10, cacheRead: 0, cacheWrite: 0 } }],
          },
        },
      },
    }),
    headless: ["--print", "--mode", "text"],
    write: (path, content) => ({ name: "write", input: { path, content } }),
    mcp: (tool, input) => ({ name: `mcp__waymark__${tool}`, input }),
  },
  gemini: {
    command: [node, join(modules, "@google/gemini-cli/bundle/gemini.js")],
    env: (url) => ({ GOOGLE_GEMINI_BASE_URL: url, GEMINI_API_KEY: key, GEMINI_CLI_NO_RELAUNCH: "true" }),
    settings: () => ({
      ".gemini/settings.json": {
        model: { name: "gemini-2.5-pro" },
        security: { auth: { selectedType: "gemini-api-key" }, folderTrust: { enabled: false } },
        general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
        privacy: { usageStatisticsEnabled: false },
        telemetry: { enabled: false },
      },
    }),
    headless: ["--yolo"],
    write: writeFile,
    mcp: (tool, input) => ({ name: `mcp_waymark_${tool}`, input }),
  },
  qwen: {
    command: [node, join(modules, "@qwen-code/qwen-code/cli-entry.js")],
    env: (url) => ({
      OPENAI_BASE_URL: `${url}/v1`,
      OPENAI_API_KEY: key,
      OPENAI_MODEL: "model",
      QWEN_CODE_NO_RELAUNCH: "true",
    }),
    settings: () => ({
      ".qwen/settings.json": {
        security: { auth: { selectedType: "openai" } },
        general: { enableAutoUpdate: false },
        privacy: { usageStatisticsEnabled: false },
        telemetry: { enabled: false },
        memory: { enableManagedAutoMemory: false, enableManagedAutoDream: false, enableAutoSkill: false },
      },
    }),
    headless: ["--yolo"],
    write: writeFile,
    mcp: (tool, input) => ({ name: `mcp__waymark__${tool}`, input }),
  },
  opencode: opencode(modules, platform, key),
  copilot: copilot(installed, platform, key),
};

/** A prompt as the argument that makes an agent answer it without its screen. */
export const promptFor = (name, prompt) =>
  ["gemini", "qwen", "copilot"].includes(name) ? `--prompt=${prompt}` : prompt;

export const AGENTS = Object.keys(agents);

export const quote = (word) => `'${String(word).replaceAll("'", "'\\''")}'`;

function put(path, content, mode) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, typeof content === "string" ? content : JSON.stringify(content, null, 2), { mode });
}

/**
 * Sets up the agent `name` in the scratch folder `home`, with a model server of its own; skips the test if the agent
 * is not installed. `env` adds variables. The agent has no network but its model, unless `loopback` is set (for
 * hooks or an MCP server that must reach a port of the test's): then proxy variables keep it from going further.
 */
export async function setUpAgent(context, name, { home = scratch(), env: extra = {}, loopback = false } = {}) {
  const agent = agents[name];
  needs(context, existsSync(join(installed, "installed.json")), "the agents are missing: node test/agents/install.mjs");
  const server = await startModelServer();
  for (const [path, content] of Object.entries(agent.settings(server.url))) put(join(home, path), content, 0o600);

  const isolation = ["unshare", "-rn", process.execPath, join(import.meta.dirname, "../agents/isolated.mjs")];
  const variables = {
    ...agent.env(server.url),
    ...(canIsolate && !loopback
      ? {}
      : { HTTP_PROXY: server.url, HTTPS_PROXY: server.url, NO_PROXY: "127.0.0.1,localhost" }),
    AWS_EC2_METADATA_DISABLED: "true",
    NODE_COMPILE_CACHE: join(installed, "compile-cache"),
  };
  const launch = [
    ...["env", ...Object.entries(variables).map((pair) => pair.join("="))],
    ...(canIsolate && !loopback ? [...isolation, server.socket, server.port] : []),
    ...agent.command,
  ];
  // With this folder on PATH, the command that a person would run does one turn without a terminal.
  const bin = join(home, "bin");
  const withoutScreen =
    agent.withoutScreen ??
    'for a; do shift; set -- "$@" "$(printf %s "$a" | sed -E "1s/^--(prompt-)?interactive=/--prompt=/")"; done';
  const exec = (words) => `exec ${words.map(quote).join(" ")} "$@"\n`;
  put(join(bin, name), `#!/bin/sh\n${withoutScreen}\n${exec([...launch, ...agent.headless])}`, 0o755);
  // With this one, it shows its screen: see screen.ts.
  const screenBin = join(home, "screen-bin");
  put(join(screenBin, name), `#!/bin/sh\n${exec(launch)}`, 0o755);
  const env = { HOME: home, WAYMARK_HOME: join(home, "waymark"), PATH: `${bin}:${systemPath}`, ...extra };

  /**
   * Queues the model's replies: `{text}`, `{thinking}`, `{write: [path, content]}`, `{mcp: [tool, input]}`, `{tool}`, and
   * for Claude Code and Codex `{shell: command}`.
   */
  function script(replies) {
    const toolOf = ({ write, mcp, shell, tool }) =>
      write ? agent.write(...write) : mcp ? agent.mcp(...mcp) : shell ? agent.shell(shell) : tool;
    server.script(replies.map((reply) => ({ ...reply, tool: toolOf(reply) })));
  }

  /** Runs `argv` (the agent, or something that starts it) to its end. Returns the model's last request as JSON text. */
  async function run(argv, cwd, replies = []) {
    script(replies);
    const before = server.requests.length;
    const child = spawn(argv[0], argv.slice(1), { cwd, env, stdio: ["ignore", "pipe", "pipe"], detached: true });
    onTestFinished(() => {
      if (child.exitCode === null && child.signalCode === null && child.pid) process.kill(-child.pid, "SIGKILL");
    });
    let output = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => (output += data));
    const [code] = await once(child, "close");
    if (code !== 0 || server.requests.length === before) {
      throw new Error(
        `${argv.join(" ")} exited with ${code} after ${server.requests.length - before} requests:\n${output}`,
      );
    }
    return JSON.stringify(server.requests.at(-1));
  }

  /** One turn in `cwd`: of a new conversation, or with `again` of the latest one there. */
  function turn(cwd, prompt, replies, { again = false } = {}) {
    const latest = { codex: ["resume", "--last"], gemini: ["--resume=latest"] }[name] ?? ["--continue"];
    const words = promptFor(name, prompt);
    return run([name, ...(again ? latest : []), words], cwd, replies);
  }

  return { name, home, bin, screenBin, env, server, script, run, turn };
}
