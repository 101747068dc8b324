import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { commit, git, read, tree, world, write } from "../support/world.ts";

test("saving needs no set-up, and with nothing new it returns the current checkpoint", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "a.txt": "one\n", "src/b.txt": "two\n" })];
  write(repo, { "a.txt": "edited\n", "src/new.txt": "new\n" });
  const first = await ann.json(join(repo, "src"), "save");
  expect(first).toMatchObject({ parent: null, created: true, skipped: [] });
  expect(first.title).toMatch(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d$/);
  expect(await ann.json(w.root, "-C", repo, "save")).toMatchObject({
    id: first.id,
    session: first.session,
    created: false,
  });

  rmSync(join(repo, "src/b.txt"));
  write(repo, { "a.txt": "again\n", c: "" });
  expect(await ann.json(repo, "status")).toMatchObject({
    session: first.session,
    checkpoint: first.id,
    anchor: git(repo, "rev-parse", "HEAD"),
    behindBase: false,
    changes: [
      { path: "a.txt", status: "modified" },
      { path: "c", status: "added" },
      { path: "src/b.txt", status: "deleted" },
    ],
  });
  expect(await ann.text(repo, "status")).toContain("Only on this disk");
  expect(await ann.json(repo, "sessions")).toMatchObject([{ id: first.session, name: "repo", space: "personal" }]);
});

test("restoring an older checkpoint forks the timeline, and restoring the base starts a new root", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const save = async (title, ...more) => {
    write(repo, { "a.txt": `${title}\n` });
    return (await ann.json(repo, "save", title, ...more)).id;
  };
  const [one, two] = [await save("one!", "--label", "start"), await save("two", "-d", "about the Lexer")];
  expect(await ann.json(repo, "restore", "@~1")).toMatchObject({ checkpoint: one, wip: null });
  const three = await save("three");
  expect(await ann.json(repo, "restore", "base")).toMatchObject({ checkpoint: null });
  expect(read(repo, "a.txt")).toBe("one\n");
  const four = await save("four");

  const entries = await ann.json(repo, "log");
  expect(entries.map(({ id, parent }) => [id, parent])).toEqual([
    [one, null],
    [two, one],
    [three, one],
    [four, null],
  ]);
  expect(entries[1]).toMatchObject({
    title: "two",
    description: "about the Lexer",
    kind: "checkpoint",
    author: "ann-user",
    pending: false,
  });
  const drawn = (await ann.text(repo, "log"))
    .split("\n")
    .map((line) => line.replace(/ {2}[0-9a-f]{8} {2}(\S+).*/, " $1"));
  expect(drawn).toEqual(["@ four", "│ ○ three", "│ │ ○ two", "│ ├─╯", "│ ○ one!", "├─╯", "◆  base", ""]);
  expect(await ann.json(repo, "log", "--search", "lexer")).toMatchObject([{ id: two }]);

  await ann.json(
    repo,
    "edit",
    "start",
    "--title",
    "renamed",
    "-d",
    "now described",
    "--label",
    "kept",
    "--remove-label",
    "start",
  );
  expect(await ann.json(repo, "show", two.slice(0, 6))).toMatchObject({
    id: two,
    files: [{ path: "a.txt", insertions: 1, deletions: 1 }],
  });
  expect(await ann.json(repo, "show", "kept")).toMatchObject({
    id: one,
    title: "renamed",
    description: "now described",
    labels: ["kept"],
  });
  expect(await ann.fails(repo, "restore", "start")).toMatchObject({ status: 1, code: "unknown-ref" });
});

test("unsaved work becomes a WIP tip, and restoring it brings the work back unsaved and consumes it", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  const one = (await api.save()).id;
  write(repo, { "a.txt": "two\n" });
  const two = (await api.save()).id;
  write(repo, { "a.txt": "unsaved\n", "results/out.csv": "1,2\n" });
  const unsaved = tree(repo);

  const { wip } = await ann.json(repo, "restore", one);
  expect(tree(repo)).toEqual({ "a.txt": "one\n" });
  expect(existsSync(join(repo, "results"))).toBe(false);
  expect((await api.log()).at(-1)).toMatchObject({ id: wip, parent: two, kind: "wip" });

  expect(await ann.json(repo, "restore", wip)).toMatchObject({ checkpoint: two, wip: null });
  expect(tree(repo)).toEqual(unsaved);
  expect((await api.status()).changes.map(({ path }) => path)).toEqual(["a.txt", "results/out.csv"]);
  expect((await api.log()).map(({ id }) => id)).toEqual([one, two]);
  expect(await api.save()).toMatchObject({ parent: two, created: true });
});

test("in a monorepo, a restore says what it changes, a dry run says it first, and undo brings it all back", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "packages/api/x.ts": "x\n", "packages/web/y.ts": "y\n" })];
  const api = join(repo, "packages/api");
  const first = await ann.json(api, "save");
  write(repo, { "packages/api/x.ts": "x2\n" });
  const second = await ann.json(api, "save");
  write(repo, { "packages/web/y.ts": "someone's edit\n", "packages/web/z.ts": "z\n" });
  const before = tree(repo);

  const dry = await ann.text(api, "restore", first.id, "--dry-run");
  expect(dry).toMatch(/modified +packages\/web\/y.ts\n +deleted +packages\/web\/z.ts/);
  expect(tree(repo)).toEqual(before);
  expect(await ann.json(api, "log")).toHaveLength(2);

  expect(await ann.json(api, "restore", first.id, "--", "x.ts")).toMatchObject({
    checkpoint: second.id,
    changes: [{ path: "packages/api/x.ts" }],
  });
  expect(tree(repo)).toEqual({ ...before, "packages/api/x.ts": "x\n" });
  expect(await ann.text(api, "restore", first.id)).toMatch(/deleted +packages\/web\/z.ts/);
  await ann.json(api, "undo");
  expect(tree(repo)).toEqual({ ...before, "packages/api/x.ts": "x\n" });
  expect(await ann.json(api, "undo")).toMatchObject({ checkpoint: second.id });
  expect(tree(repo)).toEqual(before);
  expect(await ann.fails(api, "undo")).toMatchObject({ code: "nothing-to-undo" });
  expect(await ann.fails(api, "restore", first.id, "--", "nope")).toMatchObject({ code: "unknown-path" });
});

test("`git apply` accepts the patch, with binary, renamed and non-UTF-8 files", async () => {
  const w = world();
  const long = "a line that makes a rename plain\n".repeat(20);
  const [ann, repo] = [
    w.device(),
    w.repo({ "old.txt": long, "gone.txt": "x\n", "latin.txt": Buffer.from("caf\xe9\n", "latin1") }),
  ];
  git(repo, "mv", "old.txt", "new name.txt");
  rmSync(join(repo, "gone.txt"));
  write(repo, { "image.bin": Buffer.from([0, 1, 2, 255]), "latin.txt": Buffer.from("th\xe9\r\n", "latin1") });
  write(repo, { "run.sh": "#!/bin/sh\n" }, 0o755);
  await ann.json(repo, "save");
  expect((await ann.run(repo, "diff")).stdout).toBe("");

  const clone = w.clone(repo);
  execFileSync("git", ["apply"], {
    cwd: clone,
    input: (await ann.run(repo, "diff", "base", "@")).bytes,
    stdio: "pipe",
  });
  expect(tree(clone)).toEqual(tree(repo));
  expect((await ann.json(repo, "diff", "base", "--stat")).files).toContainEqual({
    path: "new name.txt",
    from: "old.txt",
    status: "renamed",
    insertions: 0,
    deletions: 0,
  });
  expect((await ann.json(repo, "diff", "base", "--", "run.sh")).files).toHaveLength(1);
});

test("commits on a feature branch count as the session's work, and another branch gets a session of its own", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const main = git(repo, "rev-parse", "HEAD");
  git(repo, "checkout", "-qb", "feature/login");
  commit(repo, { "login.ts": "login\n" });
  const saved = await ann.json(repo, "save");
  expect(saved.changes).toEqual([{ path: "login.ts", status: "added" }]);
  expect(await ann.json(repo, "status")).toMatchObject({ name: "feature/login", anchor: main, base: "main" });

  git(repo, "checkout", "-qb", "other", "main");
  expect((await ann.json(repo, "save")).session).not.toBe(saved.session);
  expect(await ann.json(repo, "status")).toMatchObject({ name: "other", anchor: main });
  const fresh = await ann.json(repo, "new", "second");
  expect(fresh).toMatchObject({ path: repo });
  expect(await ann.text(repo, "save")).not.toContain("warning");
  expect(await ann.fails(repo, "new", "second")).toMatchObject({ code: "name-taken" });
  expect(await ann.fails(repo, "new", "--base", "nope")).toMatchObject({ code: "unknown-branch" });

  const { path, session } = await ann.json(repo, "new", "third", "--worktree", "../third");
  expect(git(path, "branch", "--show-current")).toBe("waymark/third");
  write(path, { "t.txt": "t\n" });
  expect(await ann.json(path, "save")).toMatchObject({ session, changes: [{ path: "t.txt" }] });

  expect(await ann.json(repo, "close")).toMatchObject({ session: fresh.session });
  expect(await ann.fails(repo, "status")).toMatchObject({ code: "no-session" });
  expect(await ann.json(repo, "sessions")).toHaveLength(4);
  expect(await ann.json(repo, "open", "feature/login")).toMatchObject({ branch: "feature/login" });
  expect(tree(repo)).toEqual({ "a.txt": "one\n", "login.ts": "login\n" });
  await ann.json(repo, "restore", saved.id);
  expect(read(repo, "login.ts")).toBe("login\n");
});

test("plain directories, repositories with no commit and SHA-256 repositories all work", async () => {
  const w = world();
  const ann = w.device();
  const unborn = w.dir("unborn");
  git(unborn, "init", "-q");
  for (const root of [
    w.dir("plain"),
    unborn,
    w.repo({ kept: "k\n" }, { name: "wide", init: ["--object-format=sha256"] }),
  ]) {
    const api = await ann.api(root);
    write(root, { ".gitignore": "*.o\n", "x/y.c": "int y;\n", "x/y.o": "object" });
    const before = tree(root);
    const { id, changes } = await api.save();
    expect(changes.map(({ path }) => path)).toEqual([".gitignore", "x/y.c"]);
    write(root, { "x/y.c": "broken", z: "" });
    await api.restore({ ref: id });
    expect(tree(root)).toEqual(before);
  }
  expect(existsSync(w.path("plain/.git"))).toBe(false);
});

test("a stray `git clean` or `rm -rf` is undone from an automatic capture", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  ann.configure("[captures]\nquiet-seconds = 0.1");
  const api = await ann.api(repo);
  await api.save();
  write(repo, { "a.txt": "never saved\n", "notes/idea.md": "precious\n" });
  const before = tree(repo);
  const captured = async () => (await api.log({ all: true })).findLast(({ kind }) => kind === "auto");
  await expect
    .poll(async () => (await captured()) && (await api.show({ ref: (await captured()).id })).files.length)
    .toBe(2);
  const { id } = await captured();
  expect(await api.log()).toHaveLength(1);

  git(repo, "clean", "-fdq");
  git(repo, "checkout", "-q", ".");
  await api.restore({ ref: id });
  expect(tree(repo)).toEqual(before);

  rmSync(repo, { recursive: true });
  await ann.json(w.root, "-C", repo, "restore", id);
  expect(tree(repo)).toEqual(before);
});

test("automatic captures keep within their budget, and what is freed leaves checkpoints and WIP captures whole", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  ann.configure('[captures]\nquiet-seconds = 0.05\nbudget = "2.5 MiB"');
  const api = await ann.api(repo);
  write(repo, { "saved.txt": "saved\n" });
  const { id } = await api.save();
  write(repo, { "wip.txt": "wip\n" });
  const { wip } = await api.restore({ ref: id });
  const autos = async () => (await api.log({ all: true })).filter(({ kind }) => kind === "auto");
  const objects = () => Number.parseInt(execFileSync("du", ["-sk", join(ann.home, "objects")]), 10) / 1024;
  for (let n = 0; n < 6; n++) {
    const known = (await autos()).length;
    write(repo, { "big.bin": randomBytes(2 ** 20) });
    await expect.poll(async () => (await autos()).length).not.toBe(known);
  }
  await ann.stop();
  await api.sessions();
  await expect.poll(objects).toBeLessThan(3);
  expect((await autos()).length).toBeLessThanOrEqual(3);
  await api.restore({ ref: wip });
  expect(tree(repo)).toEqual({ "a.txt": "one\n", "saved.txt": "saved\n", "wip.txt": "wip\n" });
});

test("someone's text is shown in a terminal, and never obeyed", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const title = "\x1b]0;owned\x07\x9b2J\nforged line";
  write(repo, { "\x1b[31mred": "x" });
  const shown = [
    await ann.text(repo, "save", title, "-d", title),
    await ann.text(repo, "log"),
    await ann.text(repo, "show"),
    await ann.text(repo, "restore", "base"),
    await ann.text(repo, "log", "--json"),
  ];
  for (const output of shown) expect(output.replaceAll("\n", "")).not.toMatch(/\p{Cc}/u);
  expect(shown[1]).toContain("\\x1b]0;owned\\x07\\x9b2J\\nforged line");
  expect(JSON.parse(shown[4])[0].title).toBe(title);
});
