// Hooks as an agent runs them: the installed command in a shell, and the client that a plugin loads.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { pluginClient } from "../../src/agents/settings/hook-clients.ts";
import { setUpAgent } from "../support/agents.ts";
import { needs } from "../support/needs.ts";
import { CLI, DIST, git, read, world, write } from "../support/world.ts";
import { AUTOSAVE, agentIn } from "./agent.ts";

const SETTINGS = ".claude/settings.json";
const HOOK_NAMES = { prompt: "UserPromptSubmit", turn: "Stop" };

/** A device with autosave on. `hook` runs one hook through `client`, and says whether that ran the command line. */
async function hooked(context, client) {
  needs(context, client === "plugin" || existsSync("/usr/bin/perl"), "Perl is not installed");
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  ann.configure(AUTOSAVE);
  const agent = await agentIn(ann, repo);
  await agent.api.installAgents({ agents: ["claude"] });
  const runner = `const answer = await runHook(process.argv[2], JSON.parse(await text(process.stdin)));
    if (Object.keys(answer).length > 0) console.log(JSON.stringify(answer));`;
  write(w.root, {
    "plugin.mjs": `import { text } from "node:stream/consumers";
      ${pluginClient("claude", ["/usr/bin/env", `WAYMARK_HOME=${ann.home}`, process.execPath, CLI])}\n${runner}`,
    "note-start.cjs": `if (process.argv[2] === "hook") require("fs").appendFileSync(${JSON.stringify(w.path("starts"))}, ".");`,
    starts: "",
  });
  const commandFor = (event) =>
    client === "plugin"
      ? `'${process.execPath}' '${w.path("plugin.mjs")}' ${event}`
      : JSON.parse(read(ann.userHome, SETTINGS)).hooks[HOOK_NAMES[event]][0].hooks[0].command;

  async function hook(event, fields = {}, { env = {}, umask = "022" } = {}) {
    const before = read(w.root, "starts");
    const { WAYMARK_HOME: _, ...rest } = ann.env;
    const child = spawn("/bin/sh", ["-c", `umask ${umask}; ${commandFor(event)}`], {
      cwd: repo,
      env: { ...rest, NODE_OPTIONS: `--require ${w.path("note-start.cjs")}`, ...env },
    });
    child.stdin.end(agent.payload(fields));
    const [out, err, [status]] = await Promise.all([
      child.stdout.toArray(),
      child.stderr.toArray(),
      once(child, "close"),
    ]);
    expect([status, err.join("")]).toEqual([0, ""]);
    return { answer: JSON.parse(out.join("") || "null"), ranCommand: read(w.root, "starts") !== before };
  }
  async function turn(prompt, files, options) {
    const first = await hook("prompt", { prompt }, options);
    agent.chat.turn(prompt, () => write(repo, files));
    return [first, await hook("turn", {}, options)];
  }
  return { w, ann, repo, api: agent.api, hook, turn };
}

/** Installs the build a second time, and returns its command line. */
function copyOfPackage(w, manifest) {
  cpSync(DIST, w.path("other/dist"), { recursive: true });
  symlinkSync(join(DIST, "../node_modules"), w.path("other/node_modules"));
  write(w.path("other"), { "package.json": manifest });
  return w.path("other/dist/waymark.cjs");
}

const DIRECT = { answer: null, ranCommand: false };
const CLIENTS = ["relay", "plugin"];

test.for(CLIENTS)(
  "the %s keeps a turn in its caller's shell, and rewinds through the command",
  async (client, context) => {
    const { ann, repo, api, hook, turn } = await hooked(context, client);
    write(repo, { ".gitattributes": "*.up filter=up\n", "mine.txt": "before the prompt\n" });
    git(repo, "config", "filter.up.clean", `touch "$HOME/filtered"; cat >/dev/null; printf %s "$WORD"`);
    const env = { WORD: 'é "\\\n✓', LC_ALL: "xx_XX.UTF-8", PERL5OPT: "-Mmissing", PERL_UNICODE: "SDA" };
    const prompt = `say "é" \\ ✓ ${"long ".repeat(200_000)}`;
    await api.save({ force: true });
    expect(await turn(prompt, { "new.up": "x" }, { env, umask: "077" })).toEqual([DIRECT, DIRECT]);
    expect((await api.log()).at(-1)).toMatchObject({
      title: expect.stringMatching(/^say "é" \\ ✓ long/),
      autosave: true,
    });
    expect(await ann.text(repo, "show", "@", "--patch")).toContain('+é "\\\n+✓');
    expect(statSync(join(ann.userHome, "filtered")).mode & 0o777).toBe(0o600);

    const { answer } = await hook("prompt", { prompt: "/waymark-rewind" }, { env });
    expect(answer.systemMessage).toContain("Waymark went back");
    expect([existsSync(join(repo, "new.up")), read(repo, "mine.txt")]).toEqual([false, "before the prompt\n"]);
  },
);

test.for(CLIENTS)("the %s has a daemon started, and one of another build replaced", async (client, context) => {
  const { w, ann, api, hook, turn } = await hooked(context, client);
  async function needsCommandThenNot(prompt) {
    expect(await hook("prompt")).toEqual({ answer: null, ranCommand: true });
    // On a busy machine a hook stops waiting before the daemon is up.
    await expect.poll(() => hook("turn")).toEqual(DIRECT);
    expect(await turn(prompt, { "a.txt": prompt })).toEqual([DIRECT, DIRECT]);
  }
  await ann.stop();
  await needsCommandThenNot("one");

  ann.cli = copyOfPackage(w, '{"type":"module","version":"99.0.0"}');
  await ann.json("/", "spaces");
  ann.cli = CLI;
  expect((await api.ping()).version).toMatch(/^99/);
  await needsCommandThenNot("two");
  expect((await api.ping()).version).not.toMatch(/^99/);
  expect((await api.log()).map(({ title }) => title)).toEqual(["one", "two"]);
});

test.for(CLIENTS)(
  "the %s tells of failing saves once, and does not wait for a daemon that hangs",
  async (client, context) => {
    const { ann, api, hook, turn } = await hooked(context, client);
    await turn("fine", { "a.txt": "1" });
    ann.configure(`${AUTOSAVE}\n[limits]\nmax-new-files = 1`);
    const answers = [];
    for (const name of ["b", "c", "d"]) answers.push((await turn(name, { [name]: "", [`${name}2`]: "" }))[1].answer);
    expect(answers).toEqual([
      null,
      { systemMessage: expect.stringMatching(/^Waymark is not saving your turns/) },
      null,
    ]);

    const { pid } = await api.ping();
    process.kill(pid, "SIGSTOP");
    expect(await hook("turn").finally(() => process.kill(pid, "SIGCONT"))).toEqual(DIRECT);
  },
);

test("hooks that start Node, as an earlier version's do, work and count as installed until they are replaced", async (context) => {
  const { ann, api, turn } = await hooked(context, "relay");
  const current = read(ann.userHome, SETTINGS);
  const earlier = current.replaceAll(/PERL_BADLANG=0 .*?hook\.pl'? /g, "");
  write(ann.userHome, { [SETTINGS]: earlier });
  expect((await turn("one", { "a.txt": "1" }))[1]).toEqual({ answer: null, ranCommand: true });
  expect(await api.log()).toMatchObject([{ title: "one" }]);
  expect(await api.agents({})).toContainEqual(expect.objectContaining({ agent: "claude", installed: true }));
  await api.installAgents({ agents: ["claude"] });
  expect(read(ann.userHome, SETTINGS)).toBe(current);
  for (const text of [current, earlier]) {
    write(ann.userHome, { [SETTINGS]: text });
    await api.uninstallAgents({ agents: ["claude"] });
    expect(read(ann.userHome, SETTINGS)).toBe("{}\n");
  }
});

test.for(["claude", "pi", "opencode"])(
  "the real %s's turn is saved with no start of the command line",
  async (name, context) => {
    needs(context, existsSync("/usr/bin/perl"), "Perl is not installed");
    const w = world();
    const [ann, repo] = [w.device(), w.repo()];
    const agent = await setUpAgent(context, name, { home: ann.userHome, env: { WAYMARK_HOME: ann.home } });
    ann.configure(AUTOSAVE);
    ann.cli = copyOfPackage(w, read(DIST, "../package.json"));
    await ann.json(repo, "agents", "install", name);
    const noting = `require("fs").appendFileSync(${JSON.stringify(w.path("starts"))}, process.argv[2] + " ");`;
    write(w.root, { starts: "", "other/dist/waymark.cjs": `${noting}require(${JSON.stringify(CLI)});` });
    await agent.turn(repo, "write it", [{ write: [join(repo, "new.txt"), "new\n"] }]);
    const api = await ann.api(repo);
    await expect.poll(() => api.log()).toMatchObject([{ title: "write it", autosave: true }]);
    expect([read(repo, "new.txt"), (await api.status()).changes]).toEqual(["new\n", []]);
    expect(read(w.root, "starts")).not.toContain("hook");
  },
);
