// The commands that the daemon runs for the relay, against the same commands in Node.
import { execFile, spawnSync } from "node:child_process";
import { existsSync, rmSync, symlinkSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, test } from "vitest";
import { needs } from "../support/needs.ts";
import { scratch } from "../support/scratch.ts";
import { programInTerminal } from "../support/terminal.ts";
import { CLI, git, read, TestDevice, world, write } from "../support/world.ts";

/** A device with one save. `run` runs a shell's line, in which `waymark` is a link as npm makes it. */
async function installed(context) {
  needs(context, existsSync("/usr/bin/perl"), "Perl is not installed");
  const w = world();
  const [ann, repo, bin] = [w.device(), w.repo(), w.dir("my bin")];
  symlinkSync(relative(bin, CLI), join(bin, "waymark"));
  const noting = `if (/waymark(\\.cjs)?$/.test(process.argv[1])) require("fs").appendFileSync(${JSON.stringify(w.path("starts"))}, ".");`;
  write(w.root, { "note-start.cjs": noting, starts: "" });
  Object.assign(ann.env, { PATH: `${bin}:${ann.env.PATH}`, NODE_OPTIONS: `--require ${w.path("note-start.cjs")}` });
  write(repo, { "a.txt": "saved\n" });
  await ann.json(repo, "save", "first");
  await ann.json(repo, "sync");
  const starts = () => read(w.root, "starts").length;
  async function run(line, { cwd = repo, env = {} } = {}) {
    const before = starts();
    const ended = await new Promise((resolve) =>
      execFile("bash", ["-c", line], { cwd, env: { ...ann.env, ...env } }, (error, stdout, stderr) =>
        resolve({ status: error?.code ?? 0, stdout, stderr }),
      ),
    );
    return { ...ended, startedNode: starts() > before };
  }
  return { w, ann, repo, run, starts };
}

test("a relayed command prints and exits as it does in Node, and starts none", async (context) => {
  const { w, repo, run } = await installed(context);
  write(repo, { "sub/é \x1b[31m.txt": "new\n" });
  symlinkSync(repo, w.path("link"));
  for (const [args, cwd] of [
    ["status"],
    ["--json status", join(repo, "sub")],
    [`-C ../link/sub status --json`, w.dir("beside")],
    ["restore base --dry-run", w.path("link")],
    ["restore base -n -- .", join(repo, "sub")],
    [`restore $'no such \\xff "ref" \\\\ ✓'`],
    ["--json restore nothing"],
    ["undo"],
    ["status", "/"],
    ["save --label ''"],
  ]) {
    const inNode = await run(`node '${CLI}' ${args}`, { cwd });
    expect(inNode.stdout + inNode.stderr).not.toBe("");
    const env = { LC_ALL: "xx_XX.UTF-8", PERL5OPT: "-Mmissing", PERL_UNICODE: "SDA" };
    const relayed = await run(
      `env ${Object.entries(env)
        .map((pair) => pair.join("="))
        .join(" ")} waymark ${args}`,
      { cwd },
    );
    expect(relayed, args).toEqual({ ...inNode, startedNode: false });
  }
});

test("a relayed command saves and restores in its caller's shell", async (context) => {
  const { ann, repo, run } = await installed(context);
  write(repo, { ".gitattributes": "*.up filter=up\n", "new.up": "x", "plain.txt": "plain\n" });
  git(repo, "config", "filter.up.clean", `cat >/dev/null; printf %s "$WORD"`);
  expect(await run(`waymark save 'say "é" \\ ✓'`, { env: { WORD: "from the caller" } })).toMatchObject({
    stdout: expect.stringMatching(/^Saved \w{8} say "é" \\ ✓ \(3 files changed\)\n$/),
    startedNode: false,
  });
  expect(await ann.text(repo, "show", "@", "--patch")).toContain("+from the caller");
  rmSync(join(repo, "plain.txt"));
  expect(await run("waymark restore @", { env: { WORD: "from the caller" } })).toMatchObject({ startedNode: false });
  expect(read(repo, "plain.txt")).toBe("plain\n");
  expect(await run("waymark undo | true; waymark status >/dev/full")).toMatchObject({ status: 1, stderr: "" });
  expect(existsSync(join(repo, "plain.txt"))).toBe(false);
});

test("a closed output is no failure", async (context) => {
  const { ann, repo, run } = await installed(context);
  for (const closing of [">&-", ">&- 2>&-", "<&- >&- 2>&-"]) {
    write(repo, { "a.txt": closing });
    expect(await run(`waymark save '${closing}' ${closing}`), closing).toMatchObject({ status: 0, startedNode: false });
  }
  expect(await ann.json(repo, "log")).toHaveLength(4);
  expect(await run("waymark save --help <&- >&-")).toMatchObject({ status: 0, stderr: "" });
});

test("the launcher works under bash with its caller's strict options, and with large exported functions", async () => {
  const large = `() { : ${"x".repeat(60_000)}; }`;
  const variables = { "BASH_FUNC_one%%": large, "BASH_FUNC_two%%": large, SHELLOPTS: "errexit:nounset" };
  const { env } = new TestDevice(scratch(), "ann", variables);
  for (const args of [["--json"], ["-C"]]) {
    const ended = (...command) => {
      const { status, stdout, stderr } = spawnSync(command[0], [...command.slice(1), CLI, ...args], { env });
      return [status, `${stdout}${stderr}`];
    };
    expect(ended("bash", "--posix")).toEqual(ended(process.execPath));
  }
});

test("help, a mistake, a directory that is gone and a stopped daemon are left to Node", async (context) => {
  const { w, ann, run } = await installed(context);
  for (const args of ["save --help", "save --no-such-option", "save two words", "restore", "-C"])
    expect(await run(`waymark ${args}`), args).toEqual(await run(`node '${CLI}' ${args}`));
  const inGone = (command) =>
    run(`mkdir gone; cd gone; rmdir ../gone; ${command} status 2>&1 | tail -2`, { cwd: w.root });
  expect(await inGone("waymark")).toEqual(await inGone(`node '${CLI}'`));
  await ann.stop();
  expect(await run("waymark status")).toMatchObject({ status: 0, startedNode: true });
  expect(await run("waymark status")).toMatchObject({ status: 0, startedNode: false });
});

test("colours follow the caller's terminal, and not the last caller's", async (context) => {
  const { ann, repo, run, starts } = await installed(context);
  const before = starts();
  const terminal = programInTerminal(ann, repo, "/bin/sh", "-c", "unset NO_COLOR; waymark status");
  expect(await terminal.ended).toBe(0);
  await terminal.shows("Session \x1b[1m");
  expect(starts()).toBe(before);
  expect((await run("waymark status")).stdout).not.toContain("\x1b");
});

test("a command whose daemon dies says so, and is not run again", async (context) => {
  const { w, ann, repo, run } = await installed(context);
  const { pid } = await (await ann.api()).ping();
  write(repo, { ".gitattributes": "*.up filter=up\n", "new.up": "x" });
  git(repo, "config", "filter.up.clean", `[ -z "$END" ] || { echo >>'${w.path("runs")}'; kill -9 ${pid}; }; cat`);
  const { status, stdout } = await run("waymark save --json", { env: { END: "1" } });
  expect([status, JSON.parse(stdout).error.code, read(w.root, "runs")]).toEqual([1, "daemon-died", "\n"]);
  expect(await ann.json(repo, "log")).toMatchObject([{ title: "first" }]);
});

test("a program that Waymark starts gets variables whose names are no identifiers", async (context) => {
  const { run } = await installed(context);
  const script =
    "console.log(JSON.stringify([process.env[`my.setting-1`], Object.keys(process.env).filter((n) => /^waymark_[^H]/i.test(n))]))";
  const { stdout } = await run(`env 'my.setting-1=a=b é' waymark run -- node -e '${script}'`);
  expect(JSON.parse(stdout)).toEqual(["a=b é", []]);
  const large = "é".repeat(30_000);
  const inParts = await run(`env "a.1=$LARGE" "my.setting-1=$LARGE" waymark run -- node -e '${script}'`, {
    env: { LARGE: large },
  });
  expect(JSON.parse(inParts.stdout)).toEqual([large, []]);
});
