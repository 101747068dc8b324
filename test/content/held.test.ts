// Files that a team's session keeps on the device that saved them.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { git, read, write } from "../support/world.ts";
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
