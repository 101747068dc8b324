import { existsSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { openDatabase } from "../../daemon/machine/level.ts";
import { allFeatures } from "../../src/session/features.ts";
import { Transcript } from "../conversation/transcript.ts";
import { commit, git, world, write } from "../support/world.ts";

/** Stops the daemon, and gives every row of its database as text. */
async function rowsOf(device) {
  await device.stop();
  const database = await openDatabase(join(device.home, "state"));
  const rows = await database.entries("");
  await database.close();
  return rows.map(([key, value]) => ({ key, text: `${key} ${Buffer.from(value).toString("latin1")}` }));
}

const tablesIn = (rows) => [...new Set(rows.map(({ key }) => key.split("/")[0]))].sort();
const naming = (rows, word) => rows.filter(({ text }) => text.includes(word));

/** Leaves a row about one session, open in `repo`, in every table that can have one. */
async function fillEveryTable(w, device, repo) {
  const api = await device.api(repo);
  await api.init({ store: w.path("store"), space: "team" });
  write(repo, { "b.txt": "before sharing\n" });
  const { session } = await api.share({ session: (await api.save()).session, space: "team" });
  write(repo, { "b.txt": "displaced\n" });
  await api.restore({ ref: (await api.open({ session })).wip });
  const chat = new Transcript(device.userHome, repo);
  chat.turn("first prompt", () => write(repo, { "a.txt": "one line\n", "b.txt": "mine\n" }));
  const first = await api.save({ title: "first" });
  write(repo, { "c.txt": "left\n" });
  const left = await api.save({ title: "left" });
  await api.restore({ ref: first.id });
  write(repo, { "d.txt": "right\n" });
  const right = await api.save({ title: "right" });

  write(`${repo}.git`, { "hooks/pre-receive": "#!/bin/sh\nexit 1\n" }, 0o755);
  await expect(api.publish()).rejects.toThrow();
  write(`${repo}.git`, { "hooks/pre-receive": "#!/bin/sh\n" }, 0o755);

  await api.merge({ ref: left.id });
  await api.restore({ ref: right.id });
  write(repo, { "e.txt": "proposed\n" });
  await api.propose({ title: "a proposal" });
  await api.runSave({ name: "job", step: "step-0123456789abcdef", after: null, phase: "start" });
  const payload = JSON.stringify({ cwd: repo, prompt: "go on", transcript_path: chat.path });
  await api.hook({ agent: "claude", event: "prompt", payload });
  await api.noteHandoff({ summary: "where it stands" });
  const { spool } = await api.record({ pid: process.pid, columns: 80, rows: 24 });

  const { path: second } = await api.open({ session, directory: w.path("second") });
  write(second, { "f.txt": "dropped under it\n" });
  await api.drop({ ref: (await api.save({ cwd: second })).id });
  await api.status({ cwd: second });
  git(second, "switch", "-qc", "other-work");
  await expect(api.status({ cwd: second })).rejects.toMatchObject({ code: "no-session" });

  const other = w.clone(repo);
  commit(other, { "a.txt": "theirs\n", "d.txt": "theirs\n" });
  git(other, "push", "-q");
  await api.update();
  await api.resolve({ path: "a.txt", take: "theirs" });
  expect((await api.update()).conflicts).toMatchObject([{ path: "d.txt" }]);
  await api.sync();
  return { session, spool };
}

test.for(["open", "closed"])(
  "after an erase no key or value names the session, whose workspace was %s",
  async (state) => {
    const w = world();
    const [ann, repo, other] = [w.device(), w.repo(), w.repo({ "z.txt": "z\n" }, { name: "other" })];
    const { session, spool } = await fillEveryTable(w, ann, repo);
    write(other, { "z.txt": "kept\n" });
    const kept = await ann.json(other, "save");

    const declared = allFeatures(null)
      .flatMap(({ tables }) => tables)
      .filter(({ scope, sessionOf }) => scope === "session" || sessionOf);
    const expected = [...declared.map(({ name }) => name), "captures", "left-merges", "undo", "workspaces", "pins"];
    expect(tablesIn(naming(await rowsOf(ann), session))).toEqual(expect.arrayContaining(expected));

    if (state === "closed") await ann.json(repo, "close");
    await (await ann.api()).erase({ session });
    const rows = await rowsOf(ann);
    expect(naming(rows, session).map(({ key }) => key)).toEqual([]);
    expect(rows.filter(({ key }) => key.startsWith("pins/"))).toEqual([]);
    expect(existsSync(spool)).toBe(false);
    expect((await ann.json(other, "log")).map(({ id }) => id)).toEqual([kept.id]);
  },
);

test("after a move, no row of a workspace is filed under its old path", async () => {
  const w = world();
  const [ann, repo, moved] = [w.device(), w.repo(), w.path("moved")];
  await fillEveryTable(w, ann, repo);
  const at = (rows, root) => rows.filter(({ key, text }) => text.includes(`"root":"${root}"`) || key.endsWith(root));
  const before = tablesIn(at(await rowsOf(ann), repo));
  expect(before).toEqual(expect.arrayContaining(["captures", "proposals", "run-steps", "takes", "update-stops"]));

  renameSync(repo, moved);
  await ann.json(moved, "status");
  const rows = await rowsOf(ann);
  // A bookmark names the directory that the agent's transcript names, and that has not changed.
  expect(tablesIn(at(rows, repo))).toEqual(["bookmarks"]);
  expect(tablesIn(at(rows, moved))).toEqual(before.filter((table) => table !== "bookmarks"));
});

test("a conversation that was left by a restore is not attached to the next session after an erase", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  new Transcript(ann.userHome, repo).turn("a secret", () => write(repo, { "a.txt": "two\n" }));
  const { session, conversation } = await api.save();
  expect(conversation).toMatchObject({ agent: "claude" });
  await api.restore({ ref: "base" });
  await api.erase({ session });
  write(repo, { "a.txt": "three\n" });
  expect((await api.save()).conversation).toBe(null);
});
