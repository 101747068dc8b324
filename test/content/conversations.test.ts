// Which conversation a checkpoint carries.
import { utimesSync } from "node:fs";
import { expect, test } from "vitest";
import { DAY } from "../../src/runtime/durations.ts";
import { Transcript } from "../conversation/transcript.ts";
import { git, write } from "../support/world.ts";
import { team } from "./team.ts";

function talk({ userHome }, cwd, daysAgo) {
  const transcript = new Transcript(userHome, cwd);
  transcript.turn("hello");
  const time = new Date(Date.now() - daysAgo * DAY);
  utimesSync(transcript.path, time, time);
  return transcript;
}

test("a conversation from another repository, an ignored folder or one that is gone is not attached", async () => {
  const { ann, api, repo, w } = await team({ ".gitignore": "scratch/\n", "src/a.txt": "one\n" });
  const library = w.repo(undefined, { name: "library", remote: false });
  git(repo, "submodule", "add", "-q", library, "module");
  git(repo, "worktree", "add", "-q", "tree");
  for (const name of ["repo/nested", "repo/scratch/other"]) w.repo(undefined, { name, remote: false });
  write(repo, { "scratch/notes/a": "", "nested/deep/a": "" });
  const own = talk(ann, `${repo}/src`, 1);
  const folders = ["module", "tree", "nested/deep", "scratch/other", "scratch/notes", "scratch", "gone"];
  for (const folder of folders) talk(ann, `${repo}/${folder}`, 0);
  await api.new({ name: "s", space: "team" });
  expect((await api.save({})).conversation.id).toBe(own.id);
});

test("a conversation from long before the session goes to a team only when it is named or taken up again", async () => {
  const { ann, api, repo } = await team();
  const old = talk(ann, repo, 200);
  await api.new({ name: "mine", space: "personal" });
  expect((await api.save({})).conversation.id).toBe(old.id);
  await api.new({ name: "s", space: "team" });
  expect((await api.save({})).conversation).toBeNull();
  expect((await api.save({ conversation: old.path })).conversation.id).toBe(old.id);
  old.turn("go on");
  await api.new({ name: "next", space: "team" });
  expect((await api.save({})).conversation.id).toBe(old.id);
});
