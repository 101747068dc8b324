import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Level } from "level";
import { expect, test } from "vitest";
import { Transcript } from "../conversation/transcript.ts";
import { DIST, read, world, write } from "../support/world.ts";
import { project, text } from "../update/rig.ts";

const { startRun, resumeRun } = await import(join(DIST, "sdk.js"));

/** A laptop with the personal space in a store, and a desktop that has not joined it. */
async function twoDevices(env = () => ({})) {
  const w = world();
  const desktop = w.device("desktop", env(w));
  const laptop = await w.device("laptop").api(w.root);
  const { space, recoveryPhrase } = await laptop.init({ store: w.path("store") });
  return { w, desktop, laptop, space, recoveryPhrase };
}

function warnings() {
  const seen = [];
  return { onWarning: (message) => seen.push(message), text: () => seen.join("\n") };
}

const namesOf = async (api) => (await api.spaces()).map(({ name }) => name).sort();
const foldersOf = (device) => ["objects", "stores"].flatMap((folder) => readdirSync(join(device.home, folder)));

test("joining moves a session whole, and its workspace, proposals, runs and undo steps go on working", async () => {
  const { w, desktop, laptop, space } = await twoDevices();
  const repo = w.repo({ "a.txt": "base\n" }, { remote: false });
  const api = await desktop.api(repo);
  const save = (content, request) => {
    write(repo, { "a.txt": content });
    return api.save(request);
  };
  new Transcript(desktop.userHome, repo).turn("a question from before joining");
  const first = await save("one\n", { title: "one", description: "the reason", labels: ["start"] });
  const { session } = first;
  const dropped = await save("dropped\n", { title: "dropped" });
  await api.restore({ ref: first.id, only: "files" });
  await api.drop({ ref: dropped.id });
  await api.sync();
  const run = await startRun(api, { name: "job", state: { n: 7 }, onWarning() {} });
  await run.tool({ id: "1", name: "build", input: {} }, () => "built");
  await save("two\n", { title: "two" });
  await api.link({ url: "https://example.com/issues/1" });
  write(repo, { "a.txt": "proposed\n" });
  const proposal = await api.propose({ title: "proposed" });
  write(repo, { "a.txt": "unsaved\n" });
  await api.restore({ ref: first.id, only: "files" });
  const [{ id: old }] = await api.spaces();
  const view = async () => [await api.log({ all: true }), await api.audit(), await api.link(), await api.runs()];
  const [before, [{ updated }]] = [await view(), await api.sessions()];

  const joined = await api.join({ code: (await laptop.invite()).code });
  expect(joined).toMatchObject({ name: "personal", sessions: 1, moved: 1 });
  await api.sync();
  const synced = (value) => JSON.stringify(value, (key, one) => (/synced/i.test(key) ? undefined : one));
  expect(synced(await view())).toBe(synced(before));
  expect(await api.spaces()).toMatchObject([{ id: space, name: "personal", default: true }]);
  expect(await api.sessions()).toMatchObject([
    { id: session, spaceId: space, paths: [repo], updated, unsynced: false },
  ]);
  expect(foldersOf(desktop).join()).not.toContain(old);

  await api.gc();
  await api.undo();
  expect(read(repo, "a.txt")).toBe("unsaved\n");
  const accepted = await api.acceptProposal({ id: proposal.id });
  expect(await save("three\n", {})).toMatchObject({ session, created: true });
  await api.sync();
  expect(await api.verify()).toMatchObject({ ok: true });

  const copy = w.path("copy");
  await laptop.open({ session: "https://example.com/issues/1", ref: "start", directory: copy });
  expect(read(copy, "a.txt")).toBe("one\n");
  expect(await laptop.show({ session, ref: first.id })).toMatchObject({ description: "the reason" });
  expect(JSON.stringify(await laptop.conversation({ session, ref: first.id }))).toContain("from before joining");
  await laptop.undrop({ cwd: copy, ref: dropped.id });
  for (const [ref, content] of [
    [dropped.id, "dropped\n"],
    [accepted.id, "proposed\n"],
  ]) {
    await laptop.restore({ cwd: copy, ref, only: "files" });
    expect(read(copy, "a.txt")).toBe(content);
  }

  await desktop.kill();
  expect((await resumeRun(api, { name: "job", onWarning() {} })).state).toEqual({ n: 7 });
  await desktop.stop();
  const database = new Level(join(desktop.home, "state"));
  expect((await database.iterator().all()).flatMap((row) => (row.join().includes(old) ? row[0] : []))).toEqual([]);
  await database.close();
});

test("recovering moves a stopped update with no git remote at hand, and renames a session whose name is taken", async () => {
  const { w, desktop, laptop, recoveryPhrase } = await twoDevices();
  await laptop.new({ cwd: w.dir("other"), name: "repo" });
  await laptop.sync();
  const { repo, advance } = project(w, { "a.txt": text("a") });
  const api = await desktop.api(repo);
  write(repo, { "a.txt": text("a", { 1: "mine" }) });
  const { id, session } = await api.save();
  advance({ "a.txt": text("a", { 1: "theirs" }) });
  expect(await api.update()).toMatchObject({ stoppedAt: { checkpoint: id } });
  execFileSync("mv", [`${repo}.git`, `${repo}.away`]);

  const said = warnings();
  await api.recover({ phrase: recoveryPhrase, store: w.path("store") }, said);
  expect(said.text()).toContain('"repo" is now "repo-2"');
  await api.sync();
  expect(await api.updateState()).toMatchObject({ stoppedAt: { checkpoint: id } });
  execFileSync("mv", [`${repo}.away`, `${repo}.git`]);
  await api.resolve({ path: "a.txt", take: "yours" });
  expect(await api.update()).toMatchObject({ pending: 0 });
  await api.sync();
  await laptop.open({ session: "repo-2", directory: w.path("copy") });
  expect(await laptop.status({ cwd: w.path("copy") })).toMatchObject({ session, checkpoint: id });
  expect(read(w.path("copy"), "a.txt")).toBe(text("a", { 1: "mine" }));
});

test("a daemon mends a home with two personal spaces as it starts, and a kill meanwhile loses nothing", async () => {
  const killSwitch = join(import.meta.dirname, "..", "faults", "kill-switch.cjs");
  const { w, desktop, laptop, space } = await twoDevices((w) => ({
    NODE_OPTIONS: `--require "${killSwitch}"`,
    WAYMARK_TEST_KILL: w.path("kill"),
  }));
  const dir = w.dir("notes");
  write(dir, { "a.txt": "tried first\n" });
  const api = await desktop.api(dir);
  const { id, session } = await api.save();
  await api.sync();
  const [{ id: old }] = await api.spaces();
  await desktop.stop();
  execFileSync("cp", ["-a", desktop.home, w.path("before")]);

  // Join in a copy of the home that has no spaces, and add its rows: this is a home as release 1 left it.
  const rowsOf = async (home, change = async (database) => database.iterator().all()) => {
    const database = new Level(join(home, "state"), { valueEncoding: "buffer" });
    return change(database).finally(() => database.close());
  };
  await rowsOf(desktop.home, (database) => database.clear());
  await api.join({ code: (await laptop.invite()).code });
  await desktop.stop();
  const joined = (await rowsOf(desktop.home)).filter(([key]) => !key.startsWith("choices/"));
  await rowsOf(w.path("before"), (database) =>
    database.batch(joined.map(([key, value]) => ({ type: "put", key, value }))),
  );
  execFileSync("cp", ["-a", w.path("store"), w.path("store-before")]);

  let kills = 0;
  for (let isMoved = false; !isMoved; kills++) {
    for (const [from, to] of [
      [w.path("before"), desktop.home],
      [w.path("store-before"), w.path("store")],
    ]) {
      rmSync(to, { recursive: true });
      execFileSync("cp", ["-a", from, to]);
    }
    rmSync(w.path("kill.done"), { force: true });
    writeFileSync(w.path("kill"), `${4 * kills + 3}`);
    await desktop.run(dir, "daemon", "start");
    await expect.poll(() => existsSync(w.path("kill.done")) && read(w.root, "kill.done")).toBeTruthy();
    isMoved = read(w.root, "kill.done").includes(`del emptied-spaces/${old}`);
    expect(await api.sessions()).toMatchObject([{ id: session, spaceId: space, paths: [dir] }]);
    expect(await namesOf(api)).toEqual(["personal"]);
    expect((await api.show({ ref: id, patch: true })).patch).toContain("+tried first");
    await expect.poll(() => foldersOf(desktop).join()).not.toContain(old);
    await api.sync();
    await desktop.stop();
  }
  expect(kills).toBeGreaterThan(2);
  await laptop.open({ session, directory: w.path("copy") });
  expect(read(w.path("copy"), "a.txt")).toBe("tried first\n");
}, 180_000);

test("a personal space with a store of its own keeps its sessions and its name, until `init` chooses the other", async () => {
  const { w, desktop, laptop, space } = await twoDevices();
  const api = await desktop.api(w.repo());
  const own = await api.init({ store: w.path("own-store") });
  const { session } = await api.save();
  const said = warnings();
  const other = `personal-${space.slice(0, 8)}`;
  expect(await api.join({ code: (await laptop.invite()).code }, said)).toMatchObject({ name: other, moved: 0 });
  expect(said.text()).toContain(`new ones go to personal, in ${w.path("own-store")}, and not to ${other}`);
  await desktop.kill();
  expect(await namesOf(api)).toEqual(["personal", other]);
  await api.share({ session, space: other });

  expect(await api.init({ store: w.path("store") })).toMatchObject({ space, name: "personal" });
  await api.new({ name: "later" });
  await desktop.kill();
  expect((await api.sessions()).map((one) => `${one.name} in ${one.space}`).sort()).toEqual([
    "later in personal",
    "repo in personal",
    `repo in personal-${own.space.slice(0, 8)}`,
  ]);
});

test("a default store that another device is in is not emptied, and joining a team moves nothing", async () => {
  const { w, desktop, laptop } = await twoDevices();
  const api = await desktop.api(w.repo());
  const { session } = await api.save();
  const [{ id: first }] = await api.spaces();
  await laptop.init({ store: w.path("team"), space: "team" });
  expect(await api.join({ code: (await laptop.invite({ space: "team" })).code })).toMatchObject({ sessions: 0 });
  const said = warnings();
  await api.init({ store: w.path("team") }, said);
  expect(said.text()).toContain("your personal space was not put there");

  const third = await w.device("third").api(w.root);
  await third.join({ code: (await api.invite()).code });
  await api.join({ code: (await laptop.invite()).code }, said);
  expect(said.text()).toContain("no session was moved");
  expect(await api.sessions()).toMatchObject([{ id: session, spaceId: first, space: "personal" }]);
  expect(existsSync(join(desktop.home, "stores", first))).toBe(true);
});
