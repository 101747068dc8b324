import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { post } from "../../src/api/transport.ts";
import { httpRemote } from "../support/git-servers.ts";
import { CLI, git, read, world, write } from "../support/world.ts";
import { filesHolding, from } from "./rig.ts";

const onPath = (folder) => ({ PATH: `${folder}:${process.env.PATH}` });
const paths = ({ changes }) => changes.map(({ path }) => path);

function notebooks() {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ ".gitattributes": "*.nb filter=nb\n", "n.nb": "code\n" })];
  git(repo, "config", "filter.nb.clean", "drop-output");
  write(w.root, { "venv/drop-output": "#!/bin/sh\ngrep -v ^OUTPUT\n" }, 0o755);
  return { w, ann, repo, venv: onPath(w.path("venv")) };
}

test("a filter is the caller's, whichever shell last looked at the file", async () => {
  const { ann, repo, venv } = notebooks();
  const [plain, inVenv] = [await from(ann, repo), await from(ann, repo, venv)];
  await plain.save();
  await plain.doctor();
  write(repo, { "n.nb": "more code\nOUTPUT private\n" });
  await plain.status();
  await inVenv.save();
  expect((await inVenv.diff({ from: "base", to: "@" })).patch).toMatch(/\+more code\n$/);
});

test("a save says that a filter failed, and nothing is published without that filter", async () => {
  const { ann, repo, venv } = notebooks();
  const inVenv = await from(ann, repo, venv);
  await inVenv.save();
  write(repo, { "n.nb": "more code\nOUTPUT private\n" });
  expect(await ann.text(repo, "save")).toMatch(/unfiltered.*drop-output/);
  await expect((await from(ann, repo)).publish()).rejects.toThrow('the git filter "nb" fails on n.nb');
  const { branch } = await inVenv.publish();
  expect(git(`${repo}.git`, "show", `${branch}:n.nb`)).toBe("more code");
});

test("captures, and callers that send few variables, use the workspace's last shell, also after a restart", async () => {
  const { w, ann, repo, venv } = notebooks();
  ann.configure("[captures]\nquiet-seconds = 0.1");
  write(w.root, { ignore: "*.key\n", gitconfig: `[core]\nexcludesFile = ${w.path("ignore")}\n` });
  const plain = await from(ann, repo);
  await plain.save();
  const secrets = { TOKEN: "hunter2", HTTPS_PROXY: "http://ann:hunter2@127.0.0.1:1" };
  await (await from(ann, repo, { ...venv, ...secrets, GIT_CONFIG_GLOBAL: w.path("gitconfig") })).status();
  await ann.stop();
  expect(filesHolding(ann.home, "hunter2")).toEqual([]);

  write(repo, { "n.nb": "more code\nOUTPUT private\n", "a.key": "private" });
  await plain.spaces();
  const target = { socket: join(ann.home, "run", "daemon.sock"), headers: {} };
  const captured = async () =>
    (await post(target, "log", { cwd: repo, all: true })).findLast(({ kind }) => kind === "auto");
  await expect.poll(captured).toBeDefined();
  const { patch } = await post(target, "diff", { cwd: repo, from: "@", to: (await captured()).id });
  expect(patch).toMatch(/^diff --git a\/n.nb.*\+more code\n$/s);

  const older = { ...target, headers: { "waymark-environment": btoa(JSON.stringify({ HOME: ann.userHome })) } };
  expect(paths(await post(older, "status", { cwd: repo }))).toEqual(["n.nb"]);
  expect(paths(await (await from(ann, repo, {}, { partialEnv: true })).status())).toEqual(["n.nb"]);
  expect(paths(await plain.status())).toEqual(["a.key", "n.nb"]);
});

test("callers at the same time each reach the remote with their own variables, and with none of the daemon's", async () => {
  const w = world();
  const [ann, repo, remote] = [w.device(), w.repo(), await httpRemote(w.root, "ann:hunter2")];
  git(repo, "remote", "set-url", "origin", `${remote.url}/repo.git`);
  git(repo, "config", "credential.helper", "mine");
  write(w.root, { "bin/git-credential-mine": "#!/bin/sh\necho username=ann; echo password=$TOKEN\n" }, 0o755);
  const helper = onPath(w.path("bin"));
  // A git hook's variables, and more than a header can hold.
  const noise = { GIT_DIR: w.path("other"), GIT_INDEX_FILE: w.path("index"), LARGE: "x".repeat(100_000) };
  const [right, wrong] = [
    await from(ann, repo, { ...helper, ...noise, TOKEN: "hunter2" }),
    await from(ann, repo, helper),
  ];
  write(repo, { "a.txt": "two\n" });
  await right.save();
  const outcomes = await Promise.allSettled([wrong.publish(), right.publish(), wrong.publish()]);
  expect(outcomes.map(({ status }) => status)).toEqual(["rejected", "fulfilled", "rejected"]);
});

test("a caller whose PATH has no git, one that is too old, or one among the workspace's files gets the daemon's", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const shim = (version) =>
    `#!/bin/sh\n[ "$1" = version ] && echo git version ${version} && exit\n: > "${w.path("ran")}"\nexit 1\n`;
  write(w.root, { "old/git": shim("2.20.1"), "repo/tools/git": shim("2.50.0") }, 0o755);
  await (await from(ann, repo)).save();
  for (const PATH of [w.dir("empty"), `${w.path("old")}:${process.env.PATH}`, `tools:${process.env.PATH}`])
    await (await from(ann, repo, { PATH })).branch({ name: `from-${PATH.length}` });
  expect(existsSync(w.path("ran"))).toBe(false);
});

test.for([
  { daemon: "077", caller: "022", modes: [0o755, 0o644, 0o755] },
  { daemon: "022", caller: "077", modes: [0o700, 0o600, 0o700] },
])("new files follow the caller's umask $caller, and not the daemon's $daemon", async ({ daemon, caller, modes }) => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const under = (umask, cwd, ...args) =>
    execFileSync("sh", ["-c", `umask ${umask}; exec "$@"`, "sh", process.execPath, CLI, ...args], {
      cwd,
      env: ann.env,
      stdio: "pipe",
    });
  const modesOf = (root, ...names) => names.map((name) => statSync(join(root, name)).mode & 0o777);
  const site = ["site", "site/index.html", "site/run"];
  under(daemon, repo, "daemon", "start");
  const api = await from(ann, repo);
  write(repo, { "site/index.html": "hi\n" }, 0o644);
  write(repo, { "site/run": "hi\n" }, 0o755);
  write(repo, { ".waymark.toml": '[commands]\ninit = ["umask > ../umask"]\n' });
  await api.save();
  await api.approveCommands({ fingerprint: (await api.commands()).fingerprint });
  rmSync(join(repo, "site"), { recursive: true });
  under(caller, repo, "restore", "@");
  expect(modesOf(repo, ...site)).toEqual(modes);
  await expect.poll(() => existsSync(w.path("umask")) && read(w.root, "umask")).toBe(`0${caller}\n`);

  under(caller, w.root, "open", "repo", "second");
  expect(modesOf(w.path("second"), ...site, "a.txt", ".")).toEqual([...modes, modes[1], modes[0]]);

  under(caller, w.root, "init", "--store", "store");
  const stored = readdirSync(w.path("store"), { recursive: true }).filter((name) => !name.startsWith(".tmp/"));
  expect(new Set(modesOf(w.path("store"), ".", ...stored))).toEqual(new Set(modes));
});
