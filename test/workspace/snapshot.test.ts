import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { leavesUnder } from "../../src/git/objects/trees.ts";
import { scratch } from "../support/scratch.ts";
import { git, read, tree, write } from "../support/world.ts";
import { fileOperation, perform } from "./random-files.ts";
import { rig } from "./rig.ts";

const START = {
  "a/c.txt": "one\n",
  "a/b/d.log": "two\n",
  "c.txt": "one\n",
  "win.bat": "one\n",
  ".gitattributes": "*.bat eol=crlf\n*.txt text\n",
};
const seeded = (numRuns) => ({
  seed: Number(process.env.WAYMARK_TEST_SEED ?? 20261221),
  numRuns: Number(process.env.WAYMARK_TEST_RUNS ?? numRuns),
});
const rounds = (length) =>
  fc.array(fc.record({ operations: fc.array(fileOperation, { minLength: 1, maxLength: 5 }), save: fc.boolean() }), {
    minLength: length,
    maxLength: length,
  });
const watches = process.platform === "linux";

async function rigged(files) {
  const made = await rig(scratch(), files);
  onTestFinished(made.close);
  return made;
}

test("after any file operations, the watcher's snapshot equals a full scan and what `git add -A` stores", async () => {
  const parent = scratch();
  const methods = { watcher: 0, scan: 0 };
  const property = fc.asyncProperty(rounds(8), async (plan) => {
    const work = await rig(parent, START);
    try {
      for (const { operations, save } of plan) {
        for (const operation of operations) perform(work.root, operation);
        const { contents, method } = await work.snapshot();
        methods[method]++;
        expect(contents).toEqual((await work.scan()).contents);
        expect(contents.files).toBe(work.gitAddAll());
        if (save) work.saved = contents;
      }
    } finally {
      work.close();
    }
  });
  await fc.assert(property, seeded(14));
  // Otherwise this would only be comparing one scan with another.
  if (watches) expect(methods.watcher).toBeGreaterThan(methods.scan);
});

test("a move gives back any earlier state exactly, and secures every byte that it replaces", async () => {
  const parent = scratch();
  const property = fc.asyncProperty(rounds(4), async (plan) => {
    const work = await rig(parent, START);
    const followed = async ({ files }) => [...(await leavesUnder(work.store, files)).keys()];
    try {
      const states = [{ contents: work.saved, disk: tree(work.root) }];
      for (const { operations } of plan) {
        for (const operation of operations) perform(work.root, operation);
        states.push({ contents: (await work.snapshot()).contents, disk: tree(work.root) });
      }
      for (const { contents, disk } of states) {
        const before = tree(work.root);
        let held = null;
        await work.move((await work.snapshot()).contents, contents, async (secured) => {
          held = secured;
        });
        const after = tree(work.root);
        for (const path of await followed(contents)) expect(after[path], path).toBe(disk[path]);
        const kept = await followed(held);
        for (const path of Object.keys(before)) if (after[path] !== before[path]) expect(kept).toContain(path);
      }
    } finally {
      work.close();
    }
  });
  await fc.assert(property, seeded(12));
});

test("a file made in new directories an instant before the snapshot is in it", async () => {
  const work = await rigged(START);
  for (let n = 0; n < 20; n++) {
    execFileSync("sh", ["-c", `mkdir -p n${n}/b && echo x > n${n}/b/c`], { cwd: work.root });
    const { contents, method } = await work.snapshot();
    expect([...(await leavesUnder(work.store, contents.files)).keys()]).toContain(`n${n}/b/c`);
    if (watches) expect(method).toBe("watcher");
  }
});

test("30,000 files written while the process is busy overflow the kernel's queue, and all are in the snapshot", async () => {
  const work = await rigged({ ...START, "many/keep": "" });
  for (let n = 0; n < 30_000; n++) writeFileSync(join(work.root, "many", `f${n}`), String(n % 100));
  writeFileSync(join(work.root, "a/c.txt"), "the last write, whose event was dropped\n");
  const { contents, method } = await work.snapshot();
  expect(method).toBe("scan");
  expect(contents.files).toBe(work.gitAddAll());
});

test("an overflow caused by one workspace makes another scan too", async () => {
  const work = await rigged({ ...START, ".gitignore": "*.tmp\n" });
  // Few paths, so only the count of events can tell that some were dropped.
  for (let n = 0; n < 20_000; n++) writeFileSync(join(work.root, `${n % 2}.tmp`), "x");
  writeFileSync(join(work.root, "a/c.txt"), "unreported\n");
  await new Promise(setImmediate);
  await new Promise(setImmediate);
  expect((await work.snapshot()).contents.files).toBe(work.gitAddAll());
});

test("a workspace that is replaced as a whole is followed in its new directory", async () => {
  const work = await rigged(START);
  renameSync(work.root, `${work.root}-old`);
  mkdirSync(work.root);
  renameSync(join(`${work.root}-old`, ".git"), join(work.root, ".git"));
  write(work.root, { fresh: "new\n" });
  expect((await work.snapshot()).contents.files).toBe(work.gitAddAll());
  write(work.root, { later: "newer\n" });
  expect((await work.snapshot()).contents.files).toBe(work.gitAddAll());
});

test("a file that is written between being secured and being replaced is secured again", async () => {
  const work = await rigged(START);
  const original = work.saved;
  write(work.root, { "a/b/d.log": "edited\n" });
  const secured = [];
  await work.move((await work.snapshot()).contents, original, async (held) => {
    const entry = (await leavesUnder(work.store, held.files)).get("a/b/d.log");
    secured.push((await work.store.read(entry.oid, "blob")).toString());
    if (secured.length === 1) write(work.root, { "a/b/d.log": "raced!\n" });
  });
  expect(secured).toEqual(["edited\n", "raced!\n"]);
  expect(read(work.root, "a/b/d.log")).toBe("two\n");
});

test("files outside a sparse checkout, and those that git is told not to look at, stay as git has them", async () => {
  const work = await rigged({ ...START, "far/x": "far\n", "local.conf": "shared\n" });
  git(work.root, "update-index", "--assume-unchanged", "local.conf");
  git(work.root, "update-index", "--skip-worktree", "far/x");
  rmSync(join(work.root, "far"), { recursive: true });
  write(work.root, { "local.conf": "my password\n" });
  const edited = { contents: work.saved, skipped: [{ path: "local.conf", kind: "frozen" }] };
  expect(await work.snapshot()).toMatchObject(edited);
  expect(await work.scan()).toMatchObject(edited);
  expect(readFileSync(join(work.root, "local.conf"), "utf8")).toBe("my password\n");
  write(work.root, { ".git/info/attributes": "* text\n", "local.conf": "shared\r\n" });
  expect((await work.snapshot()).skipped).toEqual([]);
});

test("a `.git` that becomes usable after the watcher has started is found by the next snapshot", async () => {
  const workspace = await rig(scratch(), { "a.txt": "one\n" });
  onTestFinished(() => workspace.close());
  const { root, directory } = workspace;
  renameSync(join(root, ".git/HEAD"), join(root, ".git/HEAD.lock"));
  directory.close();
  await workspace.snapshot();
  expect([directory.repository, directory.watching]).toEqual([null, true]);
  renameSync(join(root, ".git/HEAD.lock"), join(root, ".git/HEAD"));
  await workspace.snapshot();
  expect(directory.repository).not.toBeNull();
});
