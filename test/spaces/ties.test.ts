import { renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Level } from "level";
import { expect, test } from "vitest";
import { inTerminal } from "../support/terminal.ts";
import { commit, DIST, git, world, write } from "../support/world.ts";

const { startRun } = await import(join(DIST, "sdk.js"));

/** Ann's team, which Bob has joined before saving anything, so that it is his default space. He has autosave on. */
async function team() {
  const w = world();
  const [annDevice, bobDevice] = [w.device("ann"), w.device("bob")];
  bobDevice.configure('[agents]\nautosave = "turn"');
  const [ann, bob] = await Promise.all([annDevice.api(w.root), bobDevice.api(w.root)]);
  await Promise.all([ann.init({ store: w.path("store"), space: "team" }), bob.ping()]);
  await bob.join({ code: (await ann.invite({ space: "team" })).code });
  let turns = 0;
  const turn = (cwd) => {
    write(cwd, { "turn.txt": `${++turns}\n` });
    return bob.hook({ agent: "claude", event: "turn", payload: JSON.stringify({ cwd }) });
  };
  const spaceAt = async (path) => (await bob.sessions()).find(({ paths }) => paths.includes(path))?.space;
  /** The space that a hook's session goes to. */
  const hooked = async (cwd) => {
    expect((await turn(cwd)).checkpoint).not.toBeNull();
    return spaceAt(cwd);
  };
  return { w, ann, bob, bobDevice, turn, spaceAt, hooked };
}

const refused = (promise) => expect(promise).rejects.toMatchObject({ code: "other-repository" });

test("a hook and an agent's proposal go to a team only in a tied project, its worktrees and its clones", async () => {
  const { w, ann, bob, bobDevice, hooked, spaceAt } = await team();
  expect(await hooked(w.repo({ "diary.txt": "private\n" }, { name: "diary" }))).toBe("personal");
  const drafts = w.repo({ "draft.txt": "private\n" }, { name: "drafts" });
  write(drafts, { "draft.txt": "more\n" });
  await bob.propose({ cwd: drafts, title: "first" });
  expect(await spaceAt(drafts)).toBe("personal");
  await bob.sync();
  await ann.sync();
  expect(await ann.sessions()).toEqual([]);

  const repo = w.repo();
  expect(await bobDevice.text(repo, "new", "work", "--space", "team")).toContain("ann-user and anyone who joins later");
  await bob.close({ cwd: repo });
  git(repo, "worktree", "add", "-q", w.path("worktree"));
  git(w.root, "clone", "-q", repo, "local-clone");
  for (const copy of [w.path("worktree"), w.clone(repo), w.path("local-clone")])
    expect(await hooked(copy)).toBe("team");
  const fork = w.clone(repo, "fork");
  git(fork, "remote", "set-url", "origin", "git@example.invalid:bob/private-fork.git");
  expect(await hooked(fork)).toBe("personal");

  for (const path of [repo, `${repo}.git`]) rmSync(path, { recursive: true });
  expect(await hooked(w.repo({ "other.txt": "unrelated\n" }))).toBe("personal");
});

test("the SSH and HTTPS clones of a project share a tie, the newest choice counts, and a revocation ends it", async () => {
  const { w, ann, bob, hooked } = await team();
  const repo = w.repo();
  const cloneOf = (name, url) => {
    git(w.clone(repo, name), "remote", "set-url", "origin", url);
    return w.path(name);
  };
  const ssh = cloneOf("ssh", "git@example.invalid:acme/app.git");
  await expect(bob.new({ cwd: ssh, space: "team", base: "missing" })).rejects.toThrow();
  expect(await hooked(cloneOf("early", "https://example.invalid/acme/app"))).toBe("personal");
  await bob.new({ cwd: ssh, space: "team" });
  expect(await hooked(cloneOf("https", "https://example.invalid/acme/app"))).toBe("team");
  await bob.new({ cwd: ssh, space: "personal" });
  expect(await hooked(cloneOf("later", "https://example.invalid/acme/app"))).toBe("personal");
  await bob.new({ cwd: ssh, space: "team" });
  await ann.revoke({ device: "bob-device" });
  await bob.sync().catch(() => {});
  expect(await hooked(cloneOf("revoked", "https://example.invalid/acme/app"))).toBe("personal");
});

test("opening a teammate's session ties its project, and the remote that the session names ties nothing", async () => {
  const { w, ann, bob, hooked } = await team();
  const [repo, diary] = [w.repo(), w.repo({ "diary.txt": "private\n" }, { name: "diary" })];
  await ann.new({ cwd: repo, name: "work", space: "team" });
  const mislabelled = w.repo({ "b.txt": "other\n" }, { name: "mislabelled", remote: false });
  git(mislabelled, "remote", "add", "origin", `${diary}.git`);
  await ann.new({ cwd: mislabelled, name: "mislabelled", space: "team" });
  await ann.sync();
  await bob.sync();
  expect(await hooked(w.clone(repo, "before"))).toBe("personal");

  await bob.open({ session: "work", directory: w.path("opened") });
  expect(await hooked(w.clone(repo, "after"))).toBe("team");
  await bob.open({ cwd: diary, session: "mislabelled", directory: w.path("beside") });
  expect(await hooked(diary)).toBe("personal");

  const [theirs, mine] = ["theirs", "mine"].map((name) => w.repo({ LICENSE: "MIT\n", name }, { name, remote: false }));
  await ann.new({ cwd: theirs, name: "lookalike", space: "team" });
  await ann.sync();
  expect(await bob.open({ cwd: mine, session: "lookalike", directory: w.path("near") })).toMatchObject({
    site: "worktree",
  });
  expect(await hooked(mine)).toBe("personal");
});

test("a hook saves no repository that has taken the place of a team session's project, or was put inside it", async () => {
  const { w, bob, turn } = await team();
  const notes = w.dir("notes");
  write(notes, { "README.md": "shared\n" });
  await bob.save({ cwd: notes });
  expect((await turn(notes)).checkpoint).not.toBeNull();
  const diary = w.repo({ "README.md": "private\n" }, { name: "diary", remote: false });
  renameSync(diary, join(notes, "diary"));
  await refused(turn(notes));
  await refused(bob.save({ cwd: notes, sharing: "if-tied" }));
  renameSync(join(notes, "diary"), diary);
  expect((await turn(notes)).checkpoint).not.toBeNull();

  rmSync(notes, { recursive: true });
  renameSync(diary, notes);
  await bob.status({ cwd: notes });
  await refused(turn(notes));
  await refused(turn(notes));
  expect((await bob.status({ cwd: notes })).changes).toContainEqual({ path: "README.md", status: "modified" });
  await bob.save({ cwd: notes });
  expect((await turn(notes)).checkpoint).not.toBeNull();

  const empty = w.dir("empty");
  await bob.new({ cwd: empty, space: "team" });
  git(w.root, "clone", "-q", notes, empty);
  await refused(turn(empty));

  const repo = w.repo();
  await bob.new({ cwd: repo, space: "team" });
  rmSync(repo, { recursive: true });
  w.clone(repo, "repo");
  expect((await turn(repo)).checkpoint).not.toBeNull();
  rmSync(repo, { recursive: true });
  git(w.clone(repo, "repo"), "remote", "set-url", "origin", "git@example.invalid:bob/private-fork.git");
  commit(repo, { "secret.txt": "private\n" });
  await refused(turn(repo));
});

test("a team workspace from before ties existed goes on autosaving, and ties nothing", async () => {
  const { w, bob, bobDevice, hooked } = await team();
  const repo = w.repo();
  await bob.new({ cwd: repo, space: "team" });
  await bobDevice.stop();
  const database = new Level(join(bobDevice.home, "state"));
  for (const table of ["ties", "team-sites"]) await database.clear({ gte: `${table}/`, lt: `${table}0` });
  await database.close();
  expect(await hooked(repo)).toBe("team");
  expect(await hooked(w.clone(repo))).toBe("personal");
});

test("in a terminal the first save of a project into a team asks once, and names who will read it", async () => {
  const { w, bob, bobDevice, spaceAt, hooked } = await team();
  const answered = async (cwd, keys, ...args) => {
    const terminal = inTerminal(bobDevice, cwd, ...args);
    await terminal.shows('the team space "team", where ann-user and anyone who joins later can read it');
    await terminal.answer("[y/N]", keys);
    return terminal.ended;
  };
  const [repo, diary] = [w.repo(), w.repo({ "diary.txt": "private\n" }, { name: "diary" })];
  expect(await answered(diary, "\x03", "save")).toBe(1);
  expect(await bob.sessions()).toEqual([]);
  expect(await answered(diary, "\r", "save")).toBe(0);
  expect(await answered(repo, "y\r", "save")).toBe(0);
  expect([await spaceAt(diary), await spaceAt(repo)]).toEqual(["personal", "team"]);
  expect(await hooked(w.clone(repo, "hooked"))).toBe("team");
  for (const [original, space] of [
    [diary, "personal"],
    [repo, "team"],
  ]) {
    const clone = w.clone(original, `${space}-clone`);
    expect(await inTerminal(bobDevice, clone, "save").ended).toBe(0);
    expect(await spaceAt(clone)).toBe(space);
  }

  const third = w.repo({ "c.txt": "private\n" }, { name: "third" });
  expect(await answered(third, "n\r", "new", "--worktree", "../spike")).toBe(0);
  expect(await answered(w.dir("recorded"), "n\r", "run", "--", "true")).toBe(0);
  expect([await spaceAt(w.path("spike")), await spaceAt(w.path("recorded"))]).toEqual(["personal", "personal"]);
});

test("with no terminal a save, an import and a copy go to the team, say who will read them, and tie nothing", async () => {
  const { w, bob, bobDevice, spaceAt, hooked } = await team();
  const readers = 'the team space "team", where ann-user and anyone who joins later can read it';
  const repo = w.repo();
  expect(await bobDevice.text(repo, "save")).toContain(readers);
  expect(await spaceAt(repo)).toBe("team");
  expect(await hooked(w.clone(repo))).toBe("personal");

  const said = [];
  const options = { onWarning: (message) => said.push(message) };
  const { path: file, phrase } = await bob.exportSession({ session: "clone", file: "clone.waymark" });
  await expect(bob.importSession({ file, phrase, sharing: "ask" })).rejects.toMatchObject({
    code: "sharing-undecided",
  });
  expect(await bob.importSession({ file, phrase, sharing: "no" }, options)).toMatchObject({ space: "personal" });
  expect(await bob.importSession({ file, phrase }, options)).toMatchObject({ space: "team" });
  await bob.share({ session: "clone-2", space: "team" }, options);
  await startRun(await bobDevice.api(w.dir("job")), { name: "job", state: {}, ...options });
  expect(said).toEqual(Array(3).fill(expect.stringContaining(readers)));
});

test("erasing a project's last session in a team ends the tie, also where a teammate has only opened it", async () => {
  const { w, ann, bob, hooked } = await team();
  const cwd = w.repo();
  const { session } = await bob.new({ cwd, space: "team" });
  await bob.sync();
  const hers = w.clone(cwd);
  write(hers, { "thesis.txt": "her own\n" });
  const { wip } = await ann.open({ cwd: hers, session });
  await bob.erase({ session });
  await ann.sync();
  expect(await ann.sessions()).toEqual([]);
  expect((await ann.restore({ cwd: hers, ref: wip })).changes).toEqual([{ path: "thesis.txt", status: "added" }]);
  expect(await hooked(cwd)).toBe("personal");
});

test("work from outside a team session that is restored in it is not autosaved until its user saves", async () => {
  const { w, ann, bob, turn } = await team();
  const repo = w.repo();
  const { session } = await ann.new({ cwd: repo, space: "team" });
  await ann.sync();
  const cwd = w.clone(repo);
  write(cwd, { "diary.txt": "private\n" });
  const { wip } = await bob.open({ cwd, session });
  await bob.restore({ cwd, ref: wip });
  await expect(turn(cwd)).rejects.toMatchObject({ code: "sharing-undecided" });
  expect((await bob.log({ cwd })).filter(({ kind }) => kind === "checkpoint")).toEqual([]);
  await bob.save({ cwd });
  expect((await turn(cwd)).checkpoint).not.toBeNull();
});
