import { execFileSync } from "node:child_process";
import {
  chmodSync,
  chownSync,
  existsSync,
  linkSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { accessOf, grant } from "../../src/workspace/access.ts";
import { AccessMemory } from "../../src/workspace/access-memory.ts";
import { needs, onPath } from "../support/needs.ts";
import { scratch } from "../support/scratch.ts";
import { commit, git, isRunning, read, world, write } from "../support/world.ts";

const modesIn = (root, paths) =>
  Object.fromEntries(paths.map((path) => [path, statSync(join(root, path)).mode & 0o7777]));
function chmodAll(root, modes) {
  for (const [path, mode] of Object.entries(modes)) chmodSync(join(root, path), mode);
}
const expectModes = (root, modes) => expect(modesIn(root, Object.keys(modes))).toEqual(modes);

async function saved(files = undefined, env = () => ({})) {
  const w = world();
  const [ann, repo] = [w.device("ann", env(w)), w.repo(files)];
  const api = await ann.api(repo);
  return { w, ann, repo, api, first: await api.save({}) };
}

const FILES = { ".env": "1", "keys/id": "2", "team/notes/plan": "3", frozen: "4", "keys/run": "5", plain: "6" };
const MODES = {
  ".env": 0o600,
  keys: 0o700,
  "keys/id": 0o400,
  "keys/run": 0o710,
  team: 0o2770,
  "team/notes": 0o750,
  "team/notes/plan": 0o640,
  frozen: 0o444,
  plain: 0o664,
};

test("what a restore removes comes back with its modes, after a restart, a move and another session", async () => {
  const { w, ann, repo, api, first } = await saved();
  write(repo, FILES);
  chmodAll(repo, MODES);
  await api.restore({ ref: first.id });
  expect(existsSync(join(repo, "keys"))).toBe(false);
  await api.undo({});
  expectModes(repo, MODES);

  const second = await api.save({});
  await api.restore({ ref: first.id });
  await api.new({ name: "another" });
  await ann.stop();
  const moved = w.path("moved");
  renameSync(repo, moved);
  await ann.json(moved, "open", second.session);
  await ann.json(moved, "restore", second.id);
  expectModes(moved, MODES);
});

test("private files that the user deleted come back private from a checkpoint, and with their latest mode", async () => {
  const { ann, repo, api } = await saved();
  write(repo, FILES);
  chmodAll(repo, MODES);
  await api.save({});
  chmodAll(repo, { frozen: 0o644, ".env": 0o640 });
  await api.status({});
  await ann.stop();
  git(repo, "clean", "-fdxq");
  await api.restore({ ref: "@" });
  const { plain: _, ...unusual } = MODES;
  expectModes(repo, { ...unusual, frozen: 0o666 & ~process.umask(), ".env": 0o640 });

  chmodSync(repo, 0o700);
  await api.status({});
  rmSync(repo, { recursive: true });
  await ann.json("/", "-C", repo, "restore", "@");
  expectModes(repo, { ".": 0o700, keys: 0o700, "keys/id": 0o400 });
});

test("a replaced file keeps its mode through changes of its executable bit and its kind", async () => {
  const { repo, api } = await saved({ script: "old", tool: "old", key: "old", setuid: "old" });
  write(repo, { script: "new", setuid: "new" }, 0o755);
  write(repo, { tool: "new" });
  unlinkSync(join(repo, "key"));
  symlinkSync("tool", join(repo, "key"));
  const other = await api.save({});
  await api.restore({ ref: "base" });
  const modes = { script: 0o640, tool: 0o744, key: 0o600, setuid: 0o4750 };
  chmodAll(repo, modes);

  await api.restore({ ref: other.id });
  expectModes(repo, { script: 0o750, tool: 0o644, setuid: 0o750 });
  await api.undo({});
  expectModes(repo, modes);
});

test("a private file that git converts is never in a temporary that others could open", async () => {
  const { w, ann, repo, api } = await saved(undefined, (w) => ({
    NODE_OPTIONS: `--require "${join(import.meta.dirname, "note-modes.cjs")}"`,
    WAYMARK_TEST_MODES: w.path("modes"),
  }));
  commit(repo, { ".gitattributes": "*.txt text eol=crlf\n", "keys/secret.txt": "one\n" });
  rmSync(join(repo, "keys"), { recursive: true });
  git(repo, "checkout", "keys");
  await api.new({ name: "converted" });
  write(repo, { "keys/secret.txt": "two\r\n" }, 0o600);
  await api.restore({ ref: "base" });
  await ann.stop();
  expect(read(repo, "keys/secret.txt")).toBe("one\r\n");
  expect(read(w.root, "modes")).toBe("600\n");
});

test("a kill at any step of a restore and its undo leaves the modes as they were", async () => {
  const { w, repo, api, first } = await saved(undefined, (w) => ({
    NODE_OPTIONS: `--require "${join(import.meta.dirname, "../faults/kill-switch.cjs")}"`,
    WAYMARK_TEST_KILL: w.path("kill"),
  }));
  let kills = 0;
  for (let killed = true; killed; kills += Number(killed)) {
    const folder = `keys-${kills}`;
    const modes = { [folder]: 0o750, [`${folder}/id`]: 0o640 };
    write(repo, { [`${folder}/id`]: "secret" });
    const { id } = await api.save({});
    chmodAll(repo, modes);
    const { pid } = await api.ping();
    writeFileSync(w.path("kill"), `${3 * kills + 1}`);
    await api
      .restore({ ref: first.id })
      .then(() => api.undo({}))
      .catch(() => {});
    rmSync(w.path("kill"), { force: true });
    killed = existsSync(w.path("kill.done"));
    if (killed) await expect.poll(() => isRunning(pid)).toBe(false);
    rmSync(w.path("kill.done"), { force: true });
    await api.restore({ ref: id });
    expectModes(repo, modes);
    await api.restore({ ref: first.id });
  }
  expect(kills).toBeGreaterThan(2);
}, 180_000);

test("owners and groups are kept, and another name of a replaced file keeps its bytes", async (context) => {
  needs(context, process.getuid() === 0, "only root may give files away");
  const { w, repo, api, first } = await saved();
  write(repo, { "a.txt": "edited", "theirs/file": "new" });
  const paths = ["a.txt", "theirs", "theirs/file"];
  for (const path of paths) chownSync(join(repo, path), 4001, 4002);
  linkSync(join(repo, "a.txt"), w.path("elsewhere"));
  await api.restore({ ref: first.id });
  expect(read(w.root, "elsewhere")).toBe("edited");
  await api.undo({});
  for (const path of paths) expect(statSync(join(repo, path))).toMatchObject({ uid: 4001, gid: 4002 });
});

test("where the group cannot be kept, the group that the file gets instead gains nothing", async (context) => {
  needs(context, process.getuid() === 0, "only root may act as another user");
  const root = scratch();
  chmodSync(root, 0o755);
  write(root, { file: "secret" }, 0o600);
  chownSync(join(root, "file"), 4001, 4001);
  process.seteuid(4001);
  const granted = grant(Buffer.from(join(root, "file")), { uid: 4001, gid: 4002 }, 0o664, null);
  process.seteuid(0);
  await granted;
  expectModes(root, { file: 0o644 });
});

test("access control lists are kept, and a file that had none inherits none", async (context) => {
  const { repo, api } = await saved({ "a.txt": "one", "open/closed": "one" });
  needs(context, onPath("setfacl"), "the package acl is not installed");
  const odd = "keys/sp ace\\é";
  write(repo, { "a.txt": "two", "open/closed": "two", [odd]: "new" }, 0o640);
  const setfacl = (...args) => execFileSync("setfacl", args, { cwd: repo });
  setfacl("-m", "u:4001:rw,g::-", "a.txt", odd);
  setfacl("-m", "u:4001:rx,d:u:4002:r,o::-", "keys", "open");
  write(repo, { "open/inheriting": "new" });
  const paths = ["a.txt", "open/closed", "open/inheriting", "keys", odd];
  const acls = () => execFileSync("getfacl", ["-n", ...paths], { cwd: repo }).toString();
  const before = acls();
  await api.restore({ ref: "base" });
  await api.undo({});
  expect(acls()).toBe(before);
});

test("a restore that removes very many ordinary files remembers a bounded number, and still the private one", async () => {
  const root = scratch();
  write(root, { plain: "" }, 0o644);
  write(root, { key: "" }, 0o600);
  const rows = new Map();
  const storage = {
    load: async () => [...rows],
    async save(changes) {
      for (const [key, access] of changes) access ? rows.set(key, access) : rows.delete(key);
    },
  };
  const file = { mode: 0o100644, oid: "0".repeat(40) };
  const [key, plain] = [statSync(join(root, "key")), statSync(join(root, "plain"))];
  const many = Array.from({ length: 5000 }, (_, n) => ({ path: `file-${n}`, stats: plain, file, leaving: true }));
  await new AccessMemory(root, storage).secure([{ path: "key", stats: key, file, leaving: true }, ...many]);
  expect(rows.size).toBe(2001);
  expect(rows.get("key")).toEqual(accessOf(key, file));
});
