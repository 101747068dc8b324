// Files that a team's session keeps on the device that saved them.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { inTerminal } from "../support/terminal.ts";
import { commit, git, read, write } from "../support/world.ts";
import { team } from "./team.ts";

const ATTRIBUTES = { ".gitattributes": "*.yml filter=crypt\n*.nb filter=strip\n", "a.txt": "one\n" };
const AUTOSAVE = '[agents]\nautosave = "turn"';
const OWN = { ".env": "KEY=PRIVATE\n", "notes.yml": "PRIVATE notes\n", "n.nb": "code\noutput PRIVATE\n" };

const autosave = async (api, cwd) =>
  (await api.hook({ agent: "claude", event: "turn", payload: JSON.stringify({ cwd }) })).checkpoint;
const filesIn = (root) => Object.fromEntries(Object.keys(OWN).map((path) => [path, read(root, path)]));

function stripOutputs(repo) {
  git(repo, "config", "filter.strip.clean", "sed /^output/d");
  git(repo, "config", "filter.strip.smudge", "cat");
}

test("someone else's erase leaves each version of the files that only this device had", async () => {
  const { w, api, bob, bobs, repo } = await team(ATTRIBUTES);
  bob.configure(AUTOSAVE);
  const { session } = await api.new({ name: "s", space: "team" });
  await api.sync({});
  await bobs.sync({});
  const cwd = w.clone(repo, "bobs");
  stripOutputs(cwd);
  await bobs.open({ cwd, session });
  write(cwd, { ...OWN, ".env": "KEY=OLDER\n", "shared.txt": "the team's\n" });
  await autosave(bobs, cwd);
  write(cwd, OWN);
  await autosave(bobs, cwd);
  expect((await bobs.restore({ cwd, ref: "base" })).wip).toBe(null);
  await bobs.close({ cwd });
  await bobs.sync({});
  await api.erase({ session });
  await bobs.sync({});
  await bobs.gc({});

  const [older, newer, ...others] = await bobs.log({ cwd, all: true });
  expect(others).toEqual([]);
  await bobs.restore({ cwd, ref: newer.id });
  expect([filesIn(cwd), existsSync(join(cwd, "shared.txt"))]).toEqual([OWN, false]);
  await bobs.restore({ cwd, ref: older.id });
  expect(read(cwd, ".env")).toBe("KEY=OLDER\n");
});

test.each([".git/info/exclude", ".gitignore"])(
  "a held file that is then listed in %s stays on the disk and from the team, until git is given it",
  async (rules) => {
    const { api, ann, repo, stored } = await team();
    ann.configure(AUTOSAVE);
    await api.new({ name: "s", space: "team" });
    write(repo, { ".env": OWN[".env"], "a.txt": "two\n" });
    const autosaved = await autosave(api, repo);
    write(repo, { [rules]: ".env\n" });
    const ignoring = await api.save({});
    await api.restore({ ref: autosaved });
    await api.restore({ ref: ignoring.id });
    expect(read(repo, ".env")).toBe(OWN[".env"]);

    await api.restore({ ref: autosaved });
    for (const text of ["three\n", "four\n"]) {
      write(repo, { "a.txt": text });
      await api.save({});
    }
    expect(await stored()).not.toContain("PRIVATE");
    git(repo, "add", "-f", ".env");
    expect((await api.status({})).secrets).toEqual([".env"]);
    await api.save({});
    expect(await stored()).toContain("KEY=PRIVATE");
  },
);

test("a personal copy and an export have what stayed on the device, also after an update, and a team's copy has not", async () => {
  const { w, api, ann, repo, stored, heard, warnings } = await team(ATTRIBUTES, stripOutputs);
  ann.configure(AUTOSAVE);
  const { session } = await api.new({ name: "s", space: "team" });
  write(repo, OWN);
  const first = await autosave(api, repo);
  write(repo, { "b.txt": "two\n" });
  await autosave(api, repo);
  const other = w.clone(repo, "other");
  commit(other, { "upstream.txt": "new\n" });
  git(other, "push", "-q", "origin", "main");
  await ann.json(repo, "update");

  const { phrase, path: file } = await api.exportSession({ session, file: w.path("s.waymark") }, heard);
  expect(warnings.splice(0).join()).toContain("the team did not get: .env, notes.yml");
  const copies = [
    await api.share({ session, space: "personal" }),
    await api.importSession({ file, phrase, space: "personal" }),
  ];
  for (const copy of copies) {
    const { path: cwd } = await api.open({ session: copy.session, directory: w.path(copy.name) });
    expect(filesIn(cwd)).toEqual(OWN);
    await api.restore({ cwd, ref: first });
    expect([filesIn(cwd), read(cwd, "upstream.txt")]).toEqual([OWN, "new\n"]);
  }

  const refused = inTerminal(ann, repo, "share", copies[0].session, "--space", "team");
  await refused.shows(".env looks like a secret");
  await refused.answer("[y/N]", "\r");
  expect(await refused.ended).toBe(1);
  const request = { file, phrase, space: "team" };
  await expect(api.importSession({ ...request, secrets: "refuse" })).rejects.toMatchObject({ code: "secret-files" });
  expect(await stored()).not.toContain("PRIVATE");
  await api.importSession(request, heard);
  expect(warnings.join()).toContain(".env looks like a secret");
  expect((await stored()).match(/.*PRIVATE.*/g).filter((line) => !line.includes("KEY=PRIVATE"))).toEqual([]);
});
