import { readdirSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { prompts, Transcript } from "../conversation/transcript.ts";
import { commit, git, read, world, write } from "../support/world.ts";
import { AUTOSAVE, agentIn } from "./agent.ts";

const objectsIn = (store) => readdirSync(store, { recursive: true }).sort();

test("the first turn can be rewound with autosave off, and nothing syncs before the first save", async () => {
  const w = world();
  const [ann, repo, store] = [w.device(), w.repo(), w.path("store")];
  const agent = await agentIn(ann, repo);
  const { api } = agent;
  await api.init({ store });
  await api.sync();
  const before = objectsIn(store);

  await agent.turn("break it", { "a.txt": "broken\n", "new.txt": "new\n" });
  await api.rewind();
  expect(read(repo, "a.txt")).toBe("one\n");
  await api.link({ url: "https://example.invalid/issues/1" });
  await expect(api.update()).rejects.toMatchObject({ code: "no-session" });
  await ann.stop();
  await (await ann.api(repo)).sync();
  expect(objectsIn(store)).toEqual(before);
  await api.verify();

  const { session, provisional, unsynced } = await api.status();
  expect([provisional, unsynced, await api.sessions({})]).toEqual([true, 0, []]);
  expect(await api.sessions({ all: true })).toMatchObject([{ id: session, provisional: true }]);
  expect(await ann.text(repo, "status")).toMatch(/nothing syncs until `waymark save`.\n$/);

  await api.undo();
  expect(await api.save({ title: "kept after all" })).toMatchObject({ session, created: true });
  expect(await api.sessions({})).toMatchObject([{ id: session, name: "repo", provisional: false }]);
  await api.sync();
  const bob = await w.device("bob").api(w.root);
  await bob.join({ code: (await api.invite({})).code });
  await bob.open({ session: "https://example.invalid/issues/1", directory: "copy" });
  expect(read(w.path("copy"), "a.txt")).toBe("broken\n");
  await api.rewind();
  expect(read(repo, "a.txt")).toBe("one\n");
});

test("a first save takes a hook's session to the space and the commit that a new session would get", async () => {
  const w = world();
  const [ann, bob, repo] = [await w.device().api(w.root), w.device("bob"), w.repo()];
  await ann.init({ store: w.path("store"), space: "team" });
  const agent = await agentIn(bob, repo);
  const { api } = agent;
  await agent.turn("first", { "b.txt": "first\n" });
  await api.join({ code: (await ann.invite({ space: "team" })).code });
  await agent.turn("second", { "b.txt": "second\n", ".env": "KEY=1\n" });
  const { session } = await api.status();

  await expect(api.save({ sharing: "ask" })).rejects.toMatchObject({ code: "sharing-undecided" });
  await expect(api.save({ secrets: "refuse" })).rejects.toMatchObject({ code: "secret-files" });
  await api.sync();
  await ann.sync();
  expect([await ann.sessions({ all: true }), (await api.status()).provisional]).toEqual([[], true]);

  rmSync(`${repo}/.env`);
  const head = commit(repo);
  git(repo, "push", "-q", "origin", "main");
  write(repo, { "c.txt": "saved\n" });
  expect(await api.save()).toMatchObject({ session, sharedWith: "team", changes: [{ path: "c.txt" }] });
  await api.sync();
  await api.gc();
  await bob.stop();
  expect(await (await bob.api(repo)).status()).toMatchObject({ session, space: "team", anchor: head });
  expect(await api.sessions({ all: true })).toHaveLength(1);
  await ann.open({ session, directory: "copy" });
  expect(read(w.path("copy"), "c.txt")).toBe("saved\n");

  const { resume } = await api.rewind();
  expect([read(repo, "b.txt"), Transcript.resumed(bob.userHome, resume).text.includes("second")]).toEqual([
    "first\n",
    false,
  ]);
});

test("a hook's session takes no name from `new` or `open`, and comes along when the device joins its owner's space", async () => {
  const w = world();
  const [ann, laptop, repo] = [w.device(), w.device("laptop"), w.repo()];
  const first = await ann.api(repo);
  await first.init({ store: w.path("store") });
  write(repo, { "a.txt": "from the desk\n" });
  const saved = await first.save();
  await first.sync();

  const clone = w.clone(repo, "elsewhere/repo");
  const agent = await agentIn(laptop, clone);
  const { api } = agent;
  await agent.turn("try", { "mine.txt": "mine\n" });
  expect(await api.join({ code: (await first.invite({})).code })).toMatchObject({ sessions: 1, moved: 0 });
  expect(await api.status()).toMatchObject({ name: "repo", provisional: true });
  expect(await prompts(api, (await api.log({ all: true })).at(-1).id)).toEqual(["try"]);

  const { session, wip } = await api.open({ session: "repo" });
  expect([session, read(clone, "a.txt")]).toEqual([saved.session, "from the desk\n"]);
  await api.restore({ ref: wip });
  expect(read(clone, "mine.txt")).toBe("mine\n");

  await api.close();
  git(clone, "switch", "-qc", "topic");
  await agent.turn("again");
  expect(await api.new({ name: "topic" })).toMatchObject({ name: "topic" });
  await api.sync();
  await first.sync();
  expect((await first.sessions({ all: true })).map(({ name }) => name).sort()).toEqual(["repo", "topic"]);
});

test("work that was restored from another session keeps a hook's session out of the team", async () => {
  const w = world();
  const [ann, bob, repo] = [await w.device().api(w.root), w.device("bob"), w.repo()];
  const agent = await agentIn(bob, repo);
  const { api } = agent;
  await ann.init({ store: w.path("store"), space: "team" });
  await api.join({ code: (await ann.invite({ space: "team" })).code });
  await api.new({ space: "personal" });
  write(repo, { "diary.txt": "private\n" });
  const { wip } = await api.restore({ ref: "base" });
  await api.new({ space: "team" });
  await api.close();
  await agent.turn("look");
  await api.restore({ ref: wip });
  expect(await api.save()).toMatchObject({ sharedWith: null, changes: [{ path: "diary.txt" }] });
});

test("turning autosave on makes the session ordinary, and another repository at its path gets its own", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "a.txt": "one\n" }, { remote: false })];
  const agent = await agentIn(ann, repo);
  await agent.turn("first");
  const old = await agent.api.status();
  rmSync(repo, { recursive: true });
  w.repo({ "other.txt": "unrelated\n" }, { remote: false });
  await agent.turn("second");
  const { session } = await agent.api.status();
  expect(session).not.toBe(old.session);

  ann.configure(AUTOSAVE);
  await agent.turn("third", { "b.txt": "b\n" });
  expect(await agent.api.status()).toMatchObject({ session, provisional: false, title: "third", changes: [] });
});

test("a session that nobody saves expires, but for its unsaved work, and `erase` of one leaves the store alone", async () => {
  const w = world();
  const [ann, repo, other] = [w.device(), w.repo(), w.repo({ "z.txt": "z\n" }, { name: "other" })];
  const [agent, second] = [await agentIn(ann, repo), await agentIn(ann, other)];
  const { api } = agent;
  await api.init({ store: w.path("store") });
  await api.sync();
  await second.turn("private");
  const before = objectsIn(w.path("store"));
  await api.erase({ session: (await second.api.status()).session });
  expect([await api.sessions({ all: true }), objectsIn(w.path("store"))]).toEqual([[], before]);

  await agent.turn("first", { "b.txt": "taken back\n" });
  const { wip } = await api.rewind();
  await api.gc();
  expect(await api.sessions({ all: true })).toHaveLength(1);
  ann.configure("[captures]\nkeep-days = 0.000000001");
  await api.gc();
  expect(await api.sessions({ all: true })).toEqual([]);
  await api.restore({ ref: wip });
  expect(read(repo, "b.txt")).toBe("taken back\n");
});
