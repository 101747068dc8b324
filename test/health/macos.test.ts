// What macOS does differently, as far as Linux can show it.
import { execFileSync } from "node:child_process";
import { readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { openDatabase } from "../../daemon/machine/level.ts";
import { lastingNode } from "../../src/api/home.ts";
import { explain } from "../../src/domain/errors.ts";
import { toRepoPath } from "../../src/git/objects/path.ts";
import { gitFailed } from "../../src/git/process/git.ts";
import { isRecentEnough } from "../../src/git/process/program.ts";
import { syncPath } from "../../src/runtime/durable-files.ts";
import { otherSpellings } from "../../src/workspace/names.ts";
import { needs, onPath } from "../support/needs.ts";
import { CLI, read, tree, world, write } from "../support/world.ts";
import { mountFor } from "./mounts.ts";

vi.mock("../../src/runtime/durable-files.ts", { spy: true });

/** Mounts a disk that ignores case, lists every name in lower case, and takes only UTF-8. */
async function caselessDisk(context, w, device) {
  needs(context, onPath("lowntfs-3g"), "ntfs-3g is not installed");
  const [image, point] = [w.path("image"), w.dir("disk")];
  execFileSync("truncate", ["-s", "16M", image]);
  execFileSync("mkntfs", ["-q", "-F", "-f", image], { stdio: "ignore" });
  await device.stop();
  return {
    point,
    ...(await mountFor(context, device, point, `lowntfs-3g -o ignore_case,fmask=133 ${image} ${point}`)),
  };
}

test("a file that git lists under a second spelling is saved once, and a restore does not delete it", async (context) => {
  const w = world();
  const ann = w.device();
  const disk = await caselessDisk(context, w, ann);
  const [there, seen] = [join(disk.point, "work"), join(disk.path, "work")];
  disk.run("git", "clone", "-q", w.repo({ "Docs/README": "one\n" }), there);
  // Git now calls Docs/README unchanged and docs/readme new, as on macOS it does with a decomposed name.
  disk.run("git", "-C", there, "config", "core.ignoreCase", "false");
  disk.run("touch", "-d", "1 hour ago", join(there, "docs/readme"));
  disk.run("git", "-C", there, "update-index", "--refresh");
  const { id } = await ann.json(there, "save");
  await ann.json(there, "restore", "base");
  expect(tree(seen)).toEqual({ "docs/readme": "one\n" });
  write(seen, { "docs/readme": "two\n" });
  await ann.json(there, "save");
  await ann.json(there, "restore", id);
  expect(tree(seen)).toEqual({ "docs/readme": "one\n" });
});

test("a composed name leads to the decomposed one that a tree holds", async () => {
  const [composed, decomposed] = [toRepoPath("caf\u00e9"), toRepoPath("cafe\u0301")];
  const names = { "": [decomposed, "cafe"], [decomposed]: ["menu"], cafe: ["menu"] };
  const list = async (directory) => new Map(names[directory]?.map((name) => [name, name in names]));
  const asked = [`${composed}/menu`, `${composed}/new`, "cafe/menu"];
  expect(await otherSpellings(list, asked)).toEqual([`${decomposed}/menu`]);
});

test("a name that the disk refuses stops a restore before it writes anything", async (context) => {
  const w = world();
  const ann = w.device();
  const disk = await caselessDisk(context, w, ann);
  const [work, there, seen] = [w.dir("work"), join(disk.point, "work"), join(disk.path, "work")];
  write(work, { "a.txt": "two\n" });
  writeFileSync(Buffer.from(`${work}/latin-\xe9x`, "latin1"), "not UTF-8");
  const odd = await ann.json(work, "save");
  await ann.json(work, "restore", "base");
  write(work, { "a.txt": "one\n" });
  await ann.json(work, "save");
  await ann.json(work, "close");
  await ann.json(w.root, "open", odd.session, there);
  expect(await ann.fails(there, "restore", odd.id)).toMatchObject({
    code: "unsafe-path",
    message: expect.stringContaining("this disk refuses"),
  });
  expect(tree(seen)).toEqual({ "a.txt": "one\n" });
});

test("on macOS a write to the database is followed by Node's own flush, which empties the drive's cache", async () => {
  const w = world();
  for (const platform of ["linux", "darwin"]) {
    const database = await openDatabase(w.path(platform), platform);
    await database.write([{ key: "key", value: new Uint8Array(1) }]).finally(database.close);
  }
  expect(vi.mocked(syncPath).mock.calls).toEqual([[w.path("darwin")]]);
});

test("Finder's files in every folder of the home and the store, and paths through a symlink, do no harm", async () => {
  const w = world();
  // On macOS /tmp and /var are symlinks.
  symlinkSync(w.dir("private"), w.path("tmp"));
  const [work, store] = [w.path("tmp/work"), w.path("tmp/work/store")];
  const ann = w.device("ann", { WAYMARK_HOME: join(work, "home") });
  write(work, { "a.txt": "one\n", "store/.DS_Store": "Bud1" });
  const api = await ann.api(work);
  await api.init({ store });
  const { id } = await api.save();
  await api.sync();
  await ann.stop();
  for (const entry of readdirSync(work, { recursive: true, withFileTypes: true }))
    if (entry.isDirectory()) write(join(entry.parentPath, entry.name), { ".DS_Store": "\0\0\0\x01Bud1".repeat(800) });

  write(work, { "a.txt": "two\n" });
  await api.save();
  expect((await ann.json(work, "diff", "base")).files.map(({ path }) => path)).toEqual(["a.txt"]);
  for (const command of ["sync", "gc", "verify", "usage"]) await ann.json(work, command);
  await api.restore({ ref: id, paths: [join(work, "a.txt")] });
  expect(read(work, "a.txt")).toBe("one\n");
});

test("completion works as bash 3.2 runs it: with no `mapfile`, and `--only=c` as one word", async () => {
  const w = world();
  const ann = w.device();
  const script = `enable -n mapfile readarray 2>/dev/null
    waymark() { "${process.execPath}" "${CLI}" "$@"; }
    ${await ann.text(w.root, "completion", "bash")}
    COMP_WORDS=(waymark "$@") COMP_CWORD=$#
    _waymark
    echo "\${COMPREPLY[*]}"`;
  const offered = (...words) => execFileSync("/bin/bash", ["-c", script, "-", ...words], { env: ann.env }).toString();
  expect(offered("daemon", "st")).toBe("start status stop\n");
  expect(offered("restore", "--only", "")).toBe("files conversation\n");
  expect(offered("restore", "--only=c")).toBe("conversation\n");
});

test("hooks and services name Homebrew's Node by the link that outlives an upgrade", () => {
  const w = world();
  write(w.root, { "Cellar/node@22/22.1.0/bin/node": "" });
  const running = w.path("Cellar/node@22/22.1.0/bin/node");
  expect(lastingNode(running)).toBe(running);
  symlinkSync("../Cellar/node@22/22.1.0", join(w.dir("opt"), "node@22"));
  expect(lastingNode(running)).toBe(w.path("opt/node@22/bin/node"));
});

test("a folder that macOS's privacy settings close is explained, whether Node or git meets it", () => {
  const denied = (path) =>
    Object.assign(new Error(`EPERM: operation not permitted, scandir '${path}'`), { code: "EPERM" });
  const fromGit = gitFailed(["status"], "fatal: Unable to read current working directory: Operation not permitted");
  for (const error of [denied("/Users/ann/Documents/app"), fromGit])
    expect(explain(error)).toMatchObject({ code: "permission-denied", hint: expect.stringContaining("Full Disk") });
  expect(explain(denied("/home/ann/Documents/app")).hint).not.toContain("Full Disk");
});

test("Apple's git is judged by its version", () => {
  expect(["2.39.5 (Apple Git-154)", "2.37.1 (Apple Git-137.1)"].map(isRecentEnough)).toEqual([true, false]);
});

test("the service is installed again although launchd lets go of the old job only after `bootout` has returned", async () => {
  const w = world();
  // The job lingers for three looks at it, and `bootstrap` fails until it has gone.
  const launchctl = `#!/bin/sh
    cd "$HOME"
    case $1 in
      bootstrap) [ ! -e loaded ] || { echo "Bootstrap failed: 5: Input/output error" >&2; exit 5; }
        : >loaded; "${process.execPath}" "${CLI}" daemon run --take-over >/dev/null 2>&1 </dev/null & ;;
      bootout) "${process.execPath}" "${CLI}" daemon stop ;;
      print) [ -e loaded ] || exit 113; printf x >>loaded; [ "$(cat loaded)" != xxx ] || rm loaded ;;
    esac`;
  write(w.dir("bin"), { launchctl }, 0o755);
  const ann = w.device("ann", { PATH: `${w.path("bin")}:${process.env.PATH}` });
  const install = () => ann.json("/", "daemon", "install", "--manager", "launchd");
  const [first, second] = [await install(), await install()];
  expect(second.pid).not.toBe(first.pid);
  expect(read("/", second.file)).toMatch(/ProcessType<\/key>\s*<string>Interactive/);
});

test("the preload that stands for macOS leaves a workspace unwatched", async () => {
  const w = world();
  const ann = w.device("ann", {
    NODE_OPTIONS: `--require "${join(import.meta.dirname, "../support/no-watcher.cjs")}"`,
  });
  const repo = w.repo();
  await ann.json(repo, "save");
  const { checks } = await ann.json(repo, "doctor");
  expect(checks.find(({ name }) => name === "workspace")).toMatchObject({
    status: "ok",
    detail: expect.stringContaining("scan"),
  });
});
