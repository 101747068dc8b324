// What a team gets of a file that is under a git filter.
import { utimesSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { commit, git, read, write } from "../support/world.ts";
import { team } from "./team.ts";

const ATTRIBUTES = { ".gitattributes": "*.yml filter=crypt\n*.nb filter=strip\n", "a.txt": "one\n" };
const CIPHER = "openssl enc -aes-256-ctr -pbkdf2 -iter 1 -k the-key -a";

/** With `salted`, the filter gives another cipher text each time, as sops does. */
function unlock(repo, { salted = false } = {}) {
  const cipher = salted ? CIPHER : `${CIPHER} -nosalt`;
  git(repo, "config", "filter.crypt.clean", cipher);
  git(repo, "config", "filter.crypt.smudge", `${cipher} -d`);
}

function withSecrets(repo) {
  unlock(repo);
  git(repo, "config", "filter.strip.clean", "sed /^output/d");
  git(repo, "config", "filter.strip.smudge", "cat");
  commit(repo, { "db.yml": "PLAIN zero\n", "n.nb": "code\noutput PLAIN first\n" });
  git(repo, "push", "-q", "origin", "main");
}

async function started() {
  const t = await team(ATTRIBUTES, withSecrets);
  await t.api.new({ name: "s", space: "team" });
  return t;
}

/** Opens a session in a new clone of Bob's, which has the key if `prepare` gives it. */
async function bobOpens({ w, api, bobs, repo }, name, prepare = () => {}, session = "s") {
  const cwd = w.clone(repo, name);
  prepare(cwd);
  await api.sync({});
  await bobs.sync({});
  const warnings = [];
  await bobs.open({ cwd, session }, { onWarning: (message) => warnings.push(message) });
  expect((await bobs.status({ cwd })).changes).toEqual([]);
  return { cwd, warnings };
}

test("a teammate gets the plain text only through a filter of their own, and the saver gets exact bytes", async () => {
  const t = await started();
  const { api, bobs, repo } = t;
  write(repo, { "db.yml": "PLAIN one\n", "new.yml": "PLAIN new\n" });
  const one = await api.save({});
  expect((await api.status({})).changes).toEqual([]);
  expect((await api.save({})).created).toBe(false);

  const keyless = (await bobOpens(t, "keyless")).cwd;
  git(repo, "add", "db.yml");
  expect(read(keyless, "db.yml").trim()).toBe(git(repo, "show", ":db.yml"));
  write(keyless, { "a.txt": "from Bob\n" });
  await bobs.save({ cwd: keyless });
  const keyed = (await bobOpens(t, "keyed", unlock)).cwd;
  expect(["db.yml", "new.yml", "a.txt"].map((path) => read(keyed, path))).toEqual([
    "PLAIN one\n",
    "PLAIN new\n",
    "from Bob\n",
  ]);
  const broken = await bobOpens(t, "broken", (cwd) => {
    for (const [name, value] of Object.entries({ clean: "cat", smudge: "false", required: "true" }))
      git(cwd, "config", `filter.crypt.${name}`, value);
  });
  expect(broken.warnings.join()).toContain("the git filter of db.yml failed");
  expect(read(broken.cwd, "db.yml")).toBe(read(keyless, "db.yml"));

  write(repo, { "db.yml": "PLAIN two\n" });
  await api.save({});
  git(repo, "config", "filter.crypt.smudge", "cat");
  await t.ann.stop();
  expect((await api.restore({ ref: one.id })).wip).toBeNull();
  expect(read(repo, "db.yml")).toBe("PLAIN one\n");
  expect(await t.stored()).not.toContain("PLAIN");
});

test("a filter whose cipher text differs each time leaves both workspaces clean", async () => {
  const t = await started();
  unlock(t.repo, { salted: true });
  write(t.repo, { "new.yml": "PLAIN new\n" });
  await t.api.save({});
  expect((await t.api.save({})).created).toBe(false);
  const { cwd } = await bobOpens(t, "keyed", (at) => {
    git(at, "rm", "-q", "--cached", "db.yml");
    unlock(at, { salted: true });
  });
  expect(read(cwd, "new.yml")).toBe("PLAIN new\n");
  expect((await t.bobs.save({ cwd })).created).toBe(false);
});

test("what a lossy filter strips is kept on the saving device, through restores, gc and an update", async () => {
  const t = await team(ATTRIBUTES, (repo) => {
    withSecrets(repo);
    // Git then sees the notebook as unchanged without reading it.
    utimesSync(join(repo, "n.nb"), 1e9, 1e9);
    git(repo, "update-index", "--refresh");
  });
  const { api, repo, w } = t;
  await api.new({ name: "s", space: "team" });
  const saved = [];
  for (const [at, text] of [
    "code\noutput PLAIN first\n",
    "code\noutput PLAIN again\n",
    "more\noutput PLAIN\n",
  ].entries()) {
    write(repo, at === 0 ? { "a.txt": "two\n" } : { "n.nb": text });
    saved.push([(await api.save({})).id, text]);
  }
  write(repo, { "n.nb": "more\noutput PLAIN unsaved\n" });
  const { wip } = await api.restore({ ref: "base" });
  await api.gc({});
  for (const [ref, text] of [[wip, "more\noutput PLAIN unsaved\n"], ...saved]) {
    await api.restore({ ref });
    expect(read(repo, "n.nb")).toBe(text);
  }

  const upstream = w.clone(repo, "upstream");
  commit(upstream, { "other.txt": "x\n" });
  git(upstream, "push", "-q");
  await t.ann.json(repo, "update");
  for (const [ref, text] of saved.slice(1).reverse()) {
    expect((await api.status({})).changes).toEqual([]);
    await api.restore({ ref });
    expect([read(repo, "n.nb"), read(repo, "other.txt")]).toEqual([text, "x\n"]);
  }
  expect(await t.stored()).not.toContain("PLAIN");
});

test("no route takes the plain text to a team", async () => {
  const t = await team(ATTRIBUTES, withSecrets);
  const { api, ann, repo, w } = t;
  const { session } = await api.new({ name: "mine", space: "personal" });
  write(repo, { "db.yml": "PLAIN shared\n" });
  await api.save({});
  await api.share({ session: "mine", space: "team" });
  const { phrase, path } = await api.exportSession({ session, file: w.path("mine.waymark") });
  await api.importSession({ file: path, phrase, space: "team" });

  ann.configure('[agents]\nautosave = "turn"');
  await api.new({ name: "s", space: "team" });
  const hooked = await api.hook({ agent: "claude", event: "turn", payload: JSON.stringify({ cwd: repo }) });
  write(repo, { "db.yml": "PLAIN proposed\n" });
  const { id } = await api.propose({ title: "proposed" });
  const accepted = await api.acceptProposal({ cwd: w.root, session: "s", id });
  await api.restore({ ref: hooked.checkpoint });
  write(repo, { "run.yml": "PLAIN run\n" });
  const step = { name: "job", step: "s".repeat(16), after: null, phase: "start", state: {}, messages: [], calls: [] };
  await api.runSave({ ...step, sync: true });
  expect((await api.merge({ ref: accepted.id })).conflicts).toEqual([]);
  expect(read(repo, "db.yml")).toBe("PLAIN proposed\n");
  await api.save({});
  await api.fork({ name: "forked" });

  expect(await t.stored()).not.toContain("PLAIN");
  expect(read((await bobOpens(t, "copy", unlock, "mine-2")).cwd, "db.yml")).toBe("PLAIN shared\n");
  const { cwd } = await bobOpens(t, "fork", unlock, "forked");
  expect([read(cwd, "db.yml"), read(cwd, "run.yml")]).toEqual(["PLAIN proposed\n", "PLAIN run\n"]);
});

test("a file whose filter fails or is missing stays on the device until the filter runs", async () => {
  const t = await team(ATTRIBUTES);
  const { api, repo, warnings, heard } = t;
  await api.new({ name: "mine", space: "personal" });
  write(repo, { "new.yml": "PLAIN new\n" });
  await api.save({});
  await api.share({ session: "mine", space: "team" }, heard);
  await api.new({ name: "s", space: "team" });
  expect((await api.status({})).unfiltered.map(({ path }) => path)).toEqual(["new.yml"]);
  const held = await api.save({}, heard);
  git(repo, "config", "filter.crypt.clean", "false");
  expect((await api.save({}, heard)).created).toBe(false);
  expect(
    warnings.filter((text) => text.startsWith('new.yml stays on this device: its git filter "crypt"')),
  ).toHaveLength(3);
  await api.restore({ ref: "base" });
  await api.restore({ ref: held.id });
  expect(read(repo, "new.yml")).toBe("PLAIN new\n");

  unlock(repo);
  expect((await api.save({})).created).toBe(true);
  expect((await api.save({})).created).toBe(false);
  expect(read((await bobOpens(t, "keyed", unlock)).cwd, "new.yml")).toBe("PLAIN new\n");
  write(repo, { "n.nb": "forced\n" });
  await api.save({ force: true });
  expect(await t.stored()).toSatisfy((text) => text.includes("forced") && !text.includes("PLAIN"));
});

test("a nested repository's filter guards its files, and line ends still reach the team exactly", async () => {
  const t = await team({ ".gitattributes": "*.txt text\n" });
  const inner = t.w.repo(ATTRIBUTES, { name: "repo/inner", remote: false });
  unlock(inner);
  write(inner, { "db.yml": "PLAIN nested\n" });
  write(t.repo, { "dos.txt": "one\r\ntwo\n" });
  await t.api.new({ name: "s", space: "team" });
  const { id } = await t.api.save({});
  await t.api.restore({ ref: "base" });
  await t.api.restore({ ref: id });
  expect(read(inner, "db.yml")).toBe("PLAIN nested\n");
  expect(await t.stored()).not.toContain("PLAIN");
  expect(read((await bobOpens(t, "bobs")).cwd, "dos.txt")).toBe("one\r\ntwo\n");
});

test("an update asks for a side where both changed an encrypted file, and knows it once it has landed", async () => {
  const t = await started();
  const { api, ann, repo, w } = t;
  const upstream = w.clone(repo, "upstream");
  unlock(upstream);
  const land = (text) => {
    commit(upstream, { "db.yml": text });
    git(upstream, "push", "-q");
  };
  write(repo, { "db.yml": "PLAIN mine\n" });
  await api.save({});
  land("PLAIN theirs\n");
  expect((await ann.run(repo, "update")).status).toBe(3);
  await expect(api.resolve({ path: "db.yml", text: "PLAIN both\n" })).rejects.toThrow("is under a git filter");
  await api.resolve({ path: "db.yml", take: "yours" });
  for (const flags of [["--continue"], []]) {
    await ann.json(repo, "update", ...flags);
    expect([read(repo, "db.yml"), (await api.status({})).changes]).toEqual(["PLAIN mine\n", []]);
    land("PLAIN mine\n");
  }
  expect(read((await bobOpens(t, "keyed", unlock)).cwd, "db.yml")).toBe("PLAIN mine\n");
  expect(await t.stored()).not.toContain("PLAIN");
});
