import { renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { commit, git, read, tree, world, write } from "../support/world.ts";

const paths = (items) => items.map(({ path }) => path);
/** What a save stored and what it named as left out. */
const outcome = ({ changes, skipped }) => ({ saved: paths(changes), skipped: paths(skipped) });

/** A session with `files` in one clone, and an `api` for another clone in which no session is open. */
async function elsewhere(files, committed = undefined) {
  const w = world();
  const [ann, repo] = [w.device(), w.repo(committed)];
  const clone = w.clone(repo);
  const api = await ann.api(clone);
  write(repo, files);
  const { session, id } = await api.save({ cwd: repo });
  return { w, ann, repo, clone, api, session, id };
}

test("once-ignored files are neither deleted nor saved after `open`, `new`, `close`, `erase`, a move and a restart", async () => {
  const { w, ann, repo, clone, api, session } = await elsewhere({ "f.txt": "one\n" });
  const second = await api.new({ cwd: repo, name: "second" });
  commit(clone, { ".gitignore": ".env\ndata/\n" });
  write(clone, { ".env": "secret\n", "data/dev.sqlite": "only copy\n" });
  const check = async (cwd) => {
    const { saved, skipped } = outcome(await api.save({ cwd }));
    expect([saved.filter((path) => path !== "f.txt"), skipped]).toEqual([[], [".env", "data"]]);
    expect(tree(cwd)).toMatchObject({ ".env": "secret\n", "data/dev.sqlite": "only copy\n" });
  };
  await api.open({ session });
  await api.open({ session: second.session });
  await check(clone);
  await api.new({ name: "third" });
  await check(clone);
  await api.close();
  await check(clone);
  await api.erase({ session: (await api.status()).session });
  await ann.stop();
  renameSync(clone, w.path("moved"));
  await check(w.path("moved"));
});

test("a real secret in a checkpoint's ignored placeholder is saved only after `git add -f`", async () => {
  const { clone, api, session, id } = await elsewhere({ ".env": "placeholder\n" });
  write(clone, { ".git/info/exclude": ".env\n", ".env": "secret\n" });
  const withheld = async (text) => {
    expect(read(clone, ".env")).toBe(text);
    expect(outcome(await api.status())).toEqual({ saved: [], skipped: [".env"] });
    expect(await api.save()).toMatchObject({ id, created: false, skipped: [{ path: ".env" }] });
  };
  const { wip } = await api.open({ session });
  await api.restore({ ref: wip, paths: [".env"] });
  await withheld("secret\n");
  await api.undo();
  expect(read(clone, ".env")).toBe("placeholder\n");

  write(clone, { ".env": "typed\n" });
  await withheld("typed\n");
  await api.restore({ ref: "base" });
  expect(read(clone, ".env")).toBe("typed\n");
  await api.restore({ ref: id });
  await api.undo();
  await api.restore({ ref: id });
  write(clone, { ".env": "typed again\n" });
  await api.restore({ ref: "@", paths: [".env"] });
  expect(read(clone, ".env")).toBe("placeholder\n");
  await api.undo();
  await withheld("typed again\n");

  git(clone, "add", "-f", ".env");
  expect(outcome(await api.save())).toEqual({ saved: [".env"], skipped: [] });
});

test.for([
  ["a checkpoint has", { ".env": "placeholder\n" }, undefined],
  ["the anchor tracks", {}, { ".env": "placeholder\n" }],
])("an ignored file stays private at a path that %s, with no rule left to ignore it", async ([, files, committed]) => {
  const { clone, api, session } = await elsewhere(files, committed);
  git(clone, "rm", "-q", "--ignore-unmatch", ".env");
  commit(clone, { ".gitignore": ".env\n" });
  write(clone, { ".env": "secret\n" });
  const { wip } = await api.open({ session });
  expect(tree(clone)[".gitignore"]).toBeUndefined();
  write(clone, { ".env": "typed\n" });
  expect(outcome(await api.save())).toEqual({ saved: [], skipped: [".env"] });
  await api.restore({ ref: wip, paths: [".env"] });
  expect(read(clone, ".env")).toBe("secret\n");
  await api.new({ name: "next" });
  expect(outcome(await api.save())).toEqual({ saved: [], skipped: [".env"] });
  git(clone, "add", ".env");
  expect(outcome(await api.save())).toEqual({ saved: [".env"], skipped: [] });
});

test("an ignored file stays private when `open` resets the index and git comes to track its path or its directory", async () => {
  const { repo, clone, api, session } = await elsewhere({}, { ".env": "old\n", "data/schema.sql": "x\n" });
  rmSync(join(repo, ".env"));
  await api.save({ cwd: repo });
  git(clone, "rm", "-qr", ".env", "data");
  commit(clone, { ".gitignore": ".env\ndata/\n" });
  write(clone, { ".env": "secret\n", "data/dev.sqlite": "only copy\n" });
  await api.open({ session });
  write(clone, { "data/schema.sql": "y\n", "data/new.sql": "z\n" });
  expect(outcome(await api.save())).toEqual({
    saved: ["data/new.sql", "data/schema.sql"],
    skipped: [".env", "data/dev.sqlite"],
  });
  expect(read(clone, ".env")).toBe("secret\n");
});

test("files that nested rules ignored are shielded, and a directory that no rule names is not", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "sub/a.txt": "a\n", ".gitignore": "*.log\n" })];
  const app = w.repo({ "app.js": "app\n" }, { name: "repo/app", remote: false });
  const api = await ann.api(repo);
  const { id } = await api.save();
  write(repo, {
    ".gitignore": "*.log\n*.pem\n",
    "sub/.gitignore": "key\n",
    "sub/key": "secret\n",
    "logs/a.log": "x\n",
  });
  write(app, { ".gitignore": ".env\n", ".env": "secret\n", "key.pem": "secret\n" });
  await api.restore({ ref: id });
  write(repo, { "logs/README": "public\n" });
  expect(outcome(await api.save())).toEqual({
    saved: ["logs/README"],
    skipped: ["app/.env", "app/key.pem", "sub/key"],
  });
});

test("a file that the base comes to track does not take an ignored one into a checkpoint after an update", async () => {
  const { repo, clone, api, session } = await elsewhere({ "f.txt": "one\n" });
  await api.open({ session });
  write(clone, { ".git/info/exclude": ".env\n", ".env": "secret\n" });
  commit(repo, { ".env": "placeholder\n" });
  git(repo, "push", "-q", "origin", "main");
  await api.update();
  expect(read(clone, ".env")).toBe("placeholder\n");
  const wip = (await api.log()).find(({ kind }) => kind === "wip");
  await api.restore({ ref: wip.id, paths: [".env"] });
  expect(read(clone, ".env")).toBe("secret\n");
  expect(outcome(await api.save())).toEqual({ saved: [], skipped: [".env"] });
});

test("a session in a subdirectory of a closed workspace takes over the protection of its files", async () => {
  const w = world();
  const [ann, notes] = [w.device(), w.dir("notes")];
  const api = await ann.api(notes);
  write(notes, { "sub/n.txt": "n\n" });
  const { id } = await api.save();
  write(notes, { ".gitignore": "key\n", "sub/key": "secret\n" });
  await api.restore({ ref: id });
  await api.close();
  expect(outcome(await api.save({ cwd: join(notes, "sub") }))).toEqual({ saved: ["n.txt"], skipped: ["key"] });
});

test.for([
  ["restoring a capture", (api, wip) => api.restore({ ref: wip })],
  ["restoring a capture's paths", (api, wip) => api.restore({ ref: wip, paths: ["."] })],
  ["opening a capture", (api, wip, session) => api.open({ session, ref: wip })],
  ["an undo", (api) => api.undo()],
])(
  "a file that was captured before the user ignored it stays private after %s takes the rule away",
  async ([, goBack]) => {
    const { repo, ann, session } = await elsewhere({ "f.txt": "one\n" });
    const api = await ann.api(repo);
    write(repo, { ".env": "secret\n", "f.txt": "two\n", "g.txt": "new\n" });
    const { wip } = await api.restore({ ref: "@", paths: ["f.txt"] });
    write(repo, { ".gitignore": ".env\n" });
    await goBack(api, wip, session);
    expect(tree(repo)).toEqual({ "a.txt": "one\n", ".env": "secret\n", "f.txt": "two\n", "g.txt": "new\n" });
    expect(outcome(await api.save())).toEqual({ saved: ["f.txt", "g.txt"], skipped: [".env"] });
  },
);

test("a file that only a restored checkpoint's rules ignored is followed again after an undo", async () => {
  const { repo, ann, id } = await elsewhere({ ".gitignore": "notes.txt\n" });
  const api = await ann.api(repo);
  await api.restore({ ref: "base" });
  write(repo, { "notes.txt": "mine\n" });
  await api.restore({ ref: id });
  await api.undo();
  expect(outcome(await api.save())).toEqual({ saved: ["notes.txt"], skipped: [] });
});
