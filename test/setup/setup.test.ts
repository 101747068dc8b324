import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { socketPath } from "../../src/api/home.ts";
import { post } from "../../src/api/transport.ts";
import { inTerminal } from "../support/terminal.ts";
import { DIST, read, tree, world, write } from "../support/world.ts";
import { chatIn, machine, withClaude } from "./machines.ts";

const hooksOf = ({ checks }) => checks.filter(({ name }) => name === "hooks");
const outsideHome = ({ userHome }) => readdirSync(userHome, { recursive: true }).filter((path) => !/^wm\b/.test(path));

test("setup finds the agents, makes hooks that save every turn, can be run again, and is removed without a trace", async () => {
  const w = world();
  const [ann, repo] = [withClaude(w, "ann", { codex: "" }), w.repo()];
  const settings = '{\n  // mine\n  "model": "opus"\n}\n';
  const config = Buffer.from(
    '\ufeff# Mine\r\n[agents] # hooks\r\nautosave = "off" # for now\r\nredact = false\r\n',
    "utf16le",
  );
  write(ann.userHome, { ".claude/settings.json": settings, "wm/config.toml": config });
  const before = outsideHome(ann);

  expect(await ann.fails(repo, "setup")).toMatchObject({
    code: "consent-needed",
    hint: expect.stringContaining("--yes"),
  });
  expect((await ann.fails(repo, "setup", "--store", repo, "--yes")).code).toBe("store-not-empty");
  expect(outsideHome(ann)).toEqual(before);

  const flags = ["setup", "--store", w.path("store"), "--no-service", "--no-import"];
  const done = await ann.json(repo, ...flags);
  expect(done).toMatchObject({ agents: ["claude", "codex"], autosave: "turn", store: w.path("store"), service: false });
  expect(done.recoveryPhrase.split(" ")).toHaveLength(24);
  expect(done.notices.join()).toContain("/hooks");
  expect(readFileSync(join(ann.home, "config.toml"), "utf16le")).toBe(
    config.toString("utf16le").replace("off", "turn"),
  );

  const installed = tree(join(ann.userHome, ".claude"));
  const again = await ann.text(repo, ...flags, "--autosave", "off");
  expect(again).toMatch(/What leaves this machine.*Only when you run `waymark save`.*Only your own devices.*Next:/s);
  expect(again).not.toMatch(/Write this recovery phrase|import/);
  expect(tree(join(ann.userHome, ".claude"))).toEqual(installed);
  const api = await ann.api(repo);
  expect(await api.setup()).toMatchObject({ autosave: "off", store: w.path("store"), recoveryPhrase: null, ok: true });
  await api.setup({ autosave: "turn" });

  write(repo, { "a.txt": "two\n" });
  const [{ command }] = JSON.parse(read(ann.userHome, ".codex/hooks.json")).hooks.Stop[0].hooks;
  execFileSync("sh", ["-c", command], { env: ann.env, input: JSON.stringify({ cwd: repo }) });
  await expect.poll(() => api.log().catch(() => [])).toContainEqual(expect.objectContaining({ kind: "checkpoint" }));

  expect(await ann.json(repo, "setup", "--remove")).toMatchObject({ agents: ["claude", "codex"], autosave: "off" });
  expect([outsideHome(ann), read(ann.userHome, ".claude/settings.json")]).toEqual([before, settings]);
  expect(readFileSync(join(ann.home, "config.toml"))).toEqual(config);
  expect(await api.sessions()).toHaveLength(1);
  expect(hooksOf(await api.doctor())).toEqual([]);
});

test("a step that fails stops no other, and the recovery phrase is still shown", async () => {
  const w = world();
  const ann = withClaude(w, "ann", { codex: "" });
  write(ann.userHome, { ".claude/settings.json": "{ broken" });
  const { status, stdout } = await ann.run(w.root, "setup", "--store", w.path("store"), "--yes");
  expect(status).toBe(1);
  expect(stdout).toMatch(/recovery phrase down.*failed +hooks +Claude Code.*ok +hooks +Codex.*ok +autosave/s);
  expect(stdout).toMatch(/warning +service .*Failed to connect to bus/);
  expect(read(ann.userHome, ".claude/settings.json")).toBe("{ broken");
  expect(await (await ann.api()).setup({ service: true })).toMatchObject({
    agents: ["codex"],
    service: false,
    ok: false,
  });
});

test("in a terminal setup asks, says who can read before it acts, and takes a pasted code", async () => {
  const w = world();
  const [ann, bob] = [withClaude(w, "ann"), withClaude(w, "bob")];
  const refused = inTerminal(ann, w.root, "init");
  await refused.answer("Store or code", "\r");
  await refused.answer("at login", "n\r");
  await refused.shows("Nothing leaves this machine");
  await refused.answer("Go ahead?", "n\r");
  expect([await refused.ended, readdirSync(join(ann.userHome, ".claude"))]).toEqual([1, []]);

  const first = inTerminal(ann, w.root, "setup");
  for (const offer of ["an empty private git repository", "an S3 bucket", "a folder"]) await first.shows(offer);
  await first.answer("Store or code", "yes\r");
  await first.answer("no store's address", "");
  await first.answer("Store or code", `${ann.userHome}\r`);
  await first.answer("at login", "n\r");
  await first.answer("Go ahead?", "\r");
  await first.answer("is not empty", "");
  await first.answer("Store or code", "~/store\r");
  await first.shows("Only your own devices");
  await first.answer("Go ahead?", "y\r");
  expect(await first.ended).toBe(0);
  expect(first.screen()).toMatch(/recovery phrase down.*ok +store.*waymark setup --join CODE/s);

  const { code } = await (await ann.api()).invite();
  const second = inTerminal(bob, w.root, "setup", "--no-service");
  await second.answer("Store or code", `waymark join ${code}\r`);
  await second.answer("Go ahead?", "\r");
  expect(await second.ended).toBe(0);
  expect(second.screen()).toContain("(this one, ann-device)");
  expect(await (await bob.api()).setup({ join: code })).toMatchObject({ store: join(ann.userHome, "store"), ok: true });
});

test("a team gets a project only by an answer or by --space, never by --yes", async () => {
  const w = world();
  const [ann, bob] = [machine(w, "ann"), withClaude(w, "bob")];
  const [own, shared] = ["own", "shared"].map((name) => w.repo({ [name]: "" }, { name }));
  const [admin, api] = await Promise.all([ann.api(), bob.api()]);
  await admin.init({ store: w.path("store"), space: "platform" });
  const { code } = await admin.invite({ space: "platform" });
  expect(await bob.text(own, "setup", "--join", code, "--yes", "--no-service")).toMatch(
    /share with no team stay on this machine.*ann-user and anyone who joins later.*setup --space platform/s,
  );
  await chatIn(bob, api, own).turn("private", { own: "1" });

  const asked = inTerminal(bob, shared, "setup", "--no-store", "--no-service");
  await asked.answer("Go ahead?", "\r");
  await asked.shows("where ann-user and anyone who joins later can read it");
  await asked.answer("Share this project?", "y\r");
  expect(await asked.ended).toBe(0);
  await chatIn(bob, api, shared).turn("for the team", { shared: "1" });
  expect((await api.sessions()).map(({ project, space }) => [project, space]).sort()).toEqual([
    ["own", "personal"],
    ["shared", "platform"],
  ]);

  const { checks, project } = await api.setup({ cwd: own, space: "platform" });
  expect(project).toEqual({ root: own, space: "platform", openIn: "personal" });
  expect(checks.find(({ name }) => name === "project").hint).toContain("waymark new --space platform");
  await expect(api.setup({ space: "platform" })).rejects.toMatchObject({ code: "no-repository" });
});

test("setup installs the login service once, and --remove takes it out", async () => {
  const w = world();
  const start = `"${process.execPath}" "${join(DIST, "waymark.cjs")}" daemon run --take-over >/dev/null 2>&1 </dev/null &`;
  const manager = `echo "$*" >> "$HOME/calls"; case "$*" in *restart*|bootstrap*) ${start} ;; esac`;
  const ann = machine(w, "ann", { systemctl: manager, launchctl: manager });
  expect(await ann.json(w.root, "setup", "--yes")).toMatchObject({ agents: [], store: null, service: true });
  const calls = read(ann.userHome, "calls");
  const { checks, service } = await ann.json(w.root, "setup");
  expect([service, checks.at(-1).status, read(ann.userHome, "calls")]).toEqual([true, "ok", calls]);
  await ann.json(w.root, "setup", "--remove");
  expect(outsideHome(ann).filter((path) => path.includes("waymark"))).toEqual([]);
});

test("after Waymark has moved doctor fails the hooks, even with the old daemon running, and setup mends them", async () => {
  const w = world();
  const ann = withClaude(w, "ann", { pi: "" });
  const [old, moved] = [w.dir("it's old"), w.path("new")];
  cpSync(DIST, join(old, "dist"), { recursive: true });
  for (const name of ["package.json", "node_modules", "infra"]) symlinkSync(join(DIST, "..", name), join(old, name));
  ann.cli = join(old, "dist/waymark.cjs");
  await ann.json(w.root, "setup", "--no-store");
  const api = await ann.api();
  expect(hooksOf(await api.doctor()).map(({ status }) => status)).toEqual(["ok", "ok"]);

  renameSync(old, moved);
  ann.cli = join(moved, "dist/waymark.cjs");
  const stopped = { status: "failed", detail: expect.stringContaining(old), hint: expect.stringContaining("setup") };
  expect(hooksOf(await api.doctor())).toMatchObject([stopped, stopped]);
  await expect(api.setup()).rejects.toMatchObject({ code: "daemon-moved" });
  expect((await ann.json(w.root, "setup")).agents).toEqual(["claude", "pi"]);
  expect(hooksOf(await api.doctor()).map(({ status }) => status)).toEqual(["ok", "ok"]);

  const path = join(ann.userHome, ".claude/settings.json");
  writeFileSync(path, readFileSync(path, "utf8").replaceAll(process.execPath, w.path("v18/bin/node")));
  expect(hooksOf(await api.doctor())[0]).toMatchObject({ status: "failed", detail: expect.stringContaining("v18") });
  writeFileSync(path, "{}");
  expect(hooksOf(await api.doctor())[0]).toMatchObject({
    status: "warning",
    detail: expect.stringContaining("are missing"),
  });
  await api.uninstallAgents();
  expect(hooksOf(await api.doctor())[0].detail).toContain("it has no hooks");
});

test("doctor notices hooks that are installed and that the agent does not run", async () => {
  const w = world();
  const [ann, repo] = [withClaude(w, "ann"), w.repo()];
  const api = await ann.api(repo);
  await api.setup();
  const chat = chatIn(ann, api, repo);
  const hooks = async () => hooksOf(await api.doctor())[0];
  await chat.turn("one", { "a.txt": "1" });
  await hooks();
  chat.transcript.turn("under way");
  expect((await hooks()).status).toBe("ok");
  chat.transcript.turn("missed");
  expect(await hooks()).toMatchObject({ status: "warning", detail: expect.stringContaining(`2 turns in ${repo}`) });
  await chat.hook("turn");
  expect((await hooks()).status).toBe("ok");
  const withNoVariables = await post({ socket: socketPath(ann.home), headers: {} }, "doctor", {});
  expect([withNoVariables.ok, hooksOf(withNoVariables)]).toEqual([true, []]);
});

test("bare waymark and bare init lead to setup, and change nothing", async () => {
  const w = world();
  const ann = withClaude(w, "ann");
  expect(await ann.text(w.root)).toMatch(/waymark setup .*waymark continue .*Run `waymark setup`\.\n$/s);
  expect(await ann.fails(w.root, "init")).toMatchObject({ status: 2, hint: expect.stringContaining("waymark setup") });
  expect(existsSync(join(ann.home, "format"))).toBe(false);
});
