import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import {
  appendFileSync,
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { needs, onPath } from "../support/needs.ts";
import { commit, git, read, tree, world, write } from "../support/world.ts";

const sparse = (root, path, mebibytes) => {
  write(root, { [path]: "" });
  truncateSync(join(root, path), mebibytes * 2 ** 20);
};

/** Saves, wrecks every file, restores, and expects the same bytes and a clean status. */
async function expectRoundTrip(api, root) {
  const before = tree(root);
  const { id } = await api.save();
  for (const name of readdirSync(root, "buffer")) {
    if (String(name) !== ".git") rmSync(Buffer.concat([Buffer.from(`${root}/`), name]), { recursive: true });
  }
  await api.restore({ ref: id });
  expect(tree(root)).toEqual(before);
  expect((await api.status()).changes).toEqual([]);
}

test("files that became ignored are untouched by a restore that brings the old rules back, and by its undo", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  const { id } = await api.save();
  write(repo, { ".gitignore": "data/\n", "data/set.csv": "expensive\n" });
  await api.restore({ ref: id });
  expect(tree(repo)).toEqual({ "a.txt": "one\n", "data/set.csv": "expensive\n" });
  await api.undo();
  expect(tree(repo)).toEqual({ ".gitignore": "data/\n", "a.txt": "one\n", "data/set.csv": "expensive\n" });
  expect((await api.save()).changes).toEqual([{ path: ".gitignore", status: "added" }]);
});

test("an ignored file that a restore must overwrite is captured first, and never enters a checkpoint", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  write(repo, { ".env": "example\n", out: "a file\n" });
  const first = await api.save();
  rmSync(join(repo, "out"));
  write(repo, { ".gitignore": ".env\nout/\n", ".env": "SECRET=1\n", "out/deep/log": "ignored\n" });
  const second = await api.save();
  const before = tree(repo);

  const { wip } = await api.restore({ ref: first.id });
  expect(tree(repo)).toEqual({ "a.txt": "one\n", ".env": "example\n", out: "a file\n" });
  await api.restore({ ref: wip });
  expect(tree(repo)).toEqual(before);
  expect(await api.save()).toMatchObject({ id: second.id, created: false });
});

test("a file too large to capture is skipped by name and stays on disk, and a restore will not overwrite it", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  write(repo, { "model.bin": "small\n" });
  const small = await api.save();
  await api.restore({ ref: "base" });
  sparse(repo, "model.bin", 51);
  write(repo, { "results.txt": "42\n" });
  const saved = await ann.json(repo, "save");
  expect(saved.skipped).toEqual([{ path: "model.bin", reason: expect.stringMatching(/51 MiB.*limits.max-file-size/) }]);

  await api.restore({ ref: "base" });
  expect(lstatSync(join(repo, "model.bin")).size).toBe(51 * 2 ** 20);
  expect(await ann.fails(repo, "restore", small.id)).toMatchObject({
    code: "path-in-the-way",
    message: expect.stringContaining("model.bin"),
  });
  expect(lstatSync(join(repo, "model.bin")).size).toBe(51 * 2 ** 20);

  write(repo, { ".waymark.toml": '[limits]\nmax-file-size = "60 MiB"\n' });
  const large = await api.save();
  expect(large.skipped).toEqual([]);
  await api.restore({ ref: small.id });
  await api.restore({ ref: large.id });
  expect(lstatSync(join(repo, "model.bin")).size).toBe(51 * 2 ** 20);
});

test("100 GB of untracked data, too many files and the home directory are refused, with the setting that allows them", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  for (let n = 0; n < 2100; n++) sparse(repo, `dataset/part-${n}`, 49);
  const heavy = await ann.fails(repo, "save");
  expect(heavy.message).toMatch(/100\.5 GiB.*dataset\//);
  expect(heavy.hint).toContain("limits.max-new-bytes");

  ann.configure("[limits]\nmax-new-files = 1000");
  const many = await ann.fails(repo, "save");
  expect(many.message).toMatch(/more than 1,000 new files.*dataset\//);
  expect(many.hint).toContain("limits.max-new-files");
  expect(await ann.json(repo, "sessions")).toEqual([]);

  expect(await ann.fails(ann.userHome, "save")).toMatchObject({
    code: "home-directory",
    hint: expect.stringContaining("limits.allow-home"),
  });
  ann.configure("[limits]\nallow-home = true");
  // Waymark's own home, with the device's key, lies inside this workspace.
  expect((await ann.json(ann.userHome, "save")).changes).toEqual([{ path: ".gitconfig", status: "added" }]);
});

test("saving and restoring change nothing in the repository, even in the middle of a conflicted merge", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  const first = await api.save();
  git(repo, "checkout", "-qb", "side");
  commit(repo, { "a.txt": "side\n" });
  git(repo, "checkout", "-q", "main");
  const head = commit(repo, { "a.txt": "main\n" });
  write(repo, { "a.txt": "stashed\n" });
  git(repo, "stash", "-q");
  expect(() => git(repo, "merge", "side")).toThrow();
  write(repo, { ".git/index.lock": "" });
  const [dotGit, conflicted] = [tree(join(repo, ".git")), tree(repo)];

  const second = await api.save();
  await api.restore({ ref: first.id });
  expect(read(repo, "a.txt")).toBe("one\n");
  await api.restore({ ref: second.id });
  await api.sync();
  expect(tree(repo)).toEqual(conflicted);
  expect(tree(join(repo, ".git"))).toEqual(dotGit);
  expect(git(repo, "rev-parse", "main")).toBe(head);
});

test("checkpoints outlive a broken index and the repository itself", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "a.txt": "one\n", "b.txt": "two\n" })];
  const api = await ann.api(repo);
  write(repo, { "a.txt": "edited\n" });
  const { id } = await api.save();
  write(repo, { ".git/index": "garbage", c: "c\n" });
  expect((await api.save()).changes).toEqual([{ path: "c", status: "added" }]);

  await ann.stop();
  for (const path of [join(repo, ".git"), `${repo}.git`, join(repo, "b.txt")]) rmSync(path, { recursive: true });
  await api.restore({ ref: id });
  expect(tree(repo)).toEqual({ "a.txt": "edited\n", "b.txt": "two\n" });
});

test("a first save stores nothing again that git has, and a restore touches only what differs", async () => {
  const w = world();
  const files = Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`d${n % 10}/f${n}`, randomBytes(10_000)]));
  const [ann, repo] = [w.device(), w.repo(files)];
  git(repo, "repack", "-adq");
  const api = await ann.api(repo);
  const { id } = await api.save();
  const unshared = execFileSync("find", [
    join(ann.home, "objects"),
    "-path",
    "*/objects/*/objects/*",
    "-type",
    "f",
    "-links",
    "1",
  ]).toString();
  expect(unshared).toBe("");

  const stamps = () => Object.keys(files).map((path) => lstatSync(join(repo, path), { bigint: true }).ctimeNs);
  chmodSync(join(repo, "d0/f0"), 0o600);
  appendFileSync(join(repo, "d0/f0"), "more");
  const before = stamps();
  await api.restore({ ref: id });
  expect(stamps().slice(1)).toEqual(before.slice(1));
  expect(lstatSync(join(repo, "d0/f0")).mode & 0o777).toBe(0o600);
});

test("any name that git could hold comes back, with executable bits and symlinks", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const names = [
    "日本語/ファイル.txt",
    'it\'s "quoted"',
    "new\nline",
    "-rf",
    ":(top)magic",
    "star*[x]?",
    "back\\slash",
    " spaced ",
    "e\u0301",
    "x".repeat(255),
  ];
  write(repo, Object.fromEntries(names.map((name) => [name, name])));
  if (process.platform === "linux") writeFileSync(Buffer.from(`${repo}/latin-\xe9\xff`, "latin1"), "not UTF-8");
  write(repo, { "bin/run": "#!/bin/sh\n" }, 0o755);
  symlinkSync("bin/run", join(repo, "link"));
  symlinkSync("/nowhere/at/all", join(repo, "dangling"));
  await expectRoundTrip(await ann.api(repo), repo);
});

test.for(["true", "input", "false"])(
  "line ends and encodings come back byte for byte with core.autocrlf=%s",
  async (autocrlf) => {
    const w = world();
    const attributes = "*.bat eol=crlf\n*.md text\n*.u16 text working-tree-encoding=UTF-16LE-BOM eol=lf\n*.id ident\n";
    const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");
    const committed = {
      "lf.bat": "a\nb\n",
      "crlf.bat": "a\r\nb\r\n",
      "mixed.bat": "a\r\nb\n",
      "crlf.md": "a\r\n",
      "old.u16": utf16("é\n"),
      "plain.txt": "a\nb\n",
      "kept.txt": "a\r\nb\r\n",
    };
    const [ann, repo] = [w.device(), w.repo({ ".gitattributes": attributes, ...committed })];
    git(repo, "config", "core.autocrlf", autocrlf);
    const api = await ann.api(repo);
    await api.new();
    expect((await api.status()).changes).toEqual([]);
    write(repo, {
      "new.bat": "x\ny\n",
      "mixed.txt": "x\r\ny\nz\r",
      "dos.txt": "x\r\n",
      "bom.md": "\ufeffx\r\n",
      "new.u16": utf16("日本\r\n"),
      "raw16.txt": utf16("x\r\n"),
      "v.id": "$Id: stale $\n",
    });
    await expectRoundTrip(api, repo);

    write(repo, { "kept.txt": "a\r\nb\r\nc\r\n" });
    await api.save();
    const { patch } = await api.diff({ from: "base", to: "@" });
    git(repo, "add", "-A");
    expect(patch.trimEnd()).toBe(git(repo, "diff", "--cached", "--binary", "HEAD"));
  },
);

test("Git LFS files come back as their bytes, and are stored as the pointers that git would commit", async (context) => {
  needs(context, onPath("git-lfs"), "Git LFS is not installed");
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  git(repo, "lfs", "install", "--local");
  commit(repo, {
    ".gitattributes": "*.psd filter=lfs diff=lfs merge=lfs -text\n",
    "old.psd": randomBytes(3000),
    "edited.psd": randomBytes(3000),
  });
  write(repo, { "edited.psd": randomBytes(3000), "new.psd": randomBytes(3000) });
  const api = await ann.api(repo);
  await expectRoundTrip(api, repo);
  expect((await api.diff({ from: "base", to: "@", paths: ["new.psd"] })).patch).toContain(
    "+version https://git-lfs.github.com/spec/v1",
  );
});

test("edits in a submodule and in a nested repository are saved as files, and no .git is touched or stored", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const library = w.repo({ "lib.c": "lib\n", "gone.c": "gone\n", "same.c": "same\n" }, { name: "library" });
  const repo = w.repo();
  git(repo, "submodule", "-q", "add", `${library}.git`, "vendor/lib");
  commit(repo);
  git(repo, "push", "-q", "origin", "main");
  const nested = w.repo({ "tool.py": "tool\n", ".gitignore": "*.pyc\n" }, { name: "repo/tools", remote: false });
  const api = await ann.api(repo);
  const clean = await api.save();
  const cleanTree = tree(repo);

  write(repo, { "vendor/lib/lib.c": "patched\n", "vendor/lib/new/extra.c": "extra\n", "tools/tool.py": "better\n" });
  rmSync(join(repo, "vendor/lib/gone.c"));
  commit(nested);
  const edited = await api.save();
  expect(edited.changes.map(({ path, status }) => `${status} ${path}`)).toEqual([
    "modified tools",
    "modified tools/tool.py",
    "deleted vendor/lib/gone.c",
    "modified vendor/lib/lib.c",
    "added vendor/lib/new/extra.c",
  ]);
  expect((await api.show({ ref: "@", patch: true })).patch).toContain("-lib\n+patched");
  const [editedTree, dotGit] = [tree(repo), tree(join(nested, ".git"))];

  await api.restore({ ref: clean.id });
  expect(tree(repo)).toEqual(cleanTree);
  expect((await api.status()).changes).toEqual([]);
  await api.restore({ ref: "base" });
  expect((await api.status()).changes).toEqual([]);
  await api.restore({ ref: edited.id });
  expect(tree(repo)).toEqual(editedTree);
  expect(tree(join(nested, ".git"))).toEqual(dotGit);

  await api.sync();
  const clone = w.clone(repo);
  git(clone, "submodule", "-q", "update", "--init");
  await bob.json(clone, "open", edited.session);
  expect(tree(clone)).toEqual(editedTree);
  expect(existsSync(join(clone, "tools/.git"))).toBe(false);
  expect((await bob.json(clone, "status")).changes).toEqual([]);

  const bare = await bob.json(w.root, "open", edited.session, "uninitialised");
  const { "vendor/lib/same.c": _, ...withoutSubmodule } = editedTree;
  expect(tree(bare.path)).toEqual(withoutSubmodule);
  write(bare.path, { "tools/tool.py": "best\n" });
  expect((await bob.json(bare.path, "save")).changes).toEqual([{ path: "tools/tool.py", status: "modified" }]);
});

test("a checkpoint's file that this device's own rules ignore stays in the session", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  write(repo, { ".vscode/tasks.json": "{}\n" });
  const { session } = await ann.json(repo, "save");
  await ann.json(repo, "sync");
  write(bob.userHome, { ".config/git/ignore": ".vscode/\n" });
  const { path } = await bob.json(w.root, "open", session, "copy");
  write(path, { "a.txt": "bob's\n", ".vscode/mine.json": "{}\n" });
  expect((await bob.json(path, "save")).changes).toEqual([{ path: "a.txt", status: "modified" }]);
});
