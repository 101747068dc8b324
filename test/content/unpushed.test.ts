// Files that look like secrets in the commits that a team gets because no git remote has them.
import { expect, test } from "vitest";
import { commit, git, write } from "../support/world.ts";
import { team } from "./team.ts";

const NAMED = ".env, id_rsa look like secrets in commits that no git remote has";

function commitSecrets(repo) {
  commit(repo, { id_rsa: "PRIVATE key\n", "secrets/readme.txt": "x\n", "ca.pem": "-----BEGIN CERTIFICATE-----\n" });
  git(repo, "rm", "-q", "id_rsa");
  commit(repo, { ".env": "KEY=PRIVATE\n" });
}

test("a hook starts in the personal space if unpushed commits hold a secret, and save, new and share name it", async () => {
  const { bob, repo, stored, heard, warnings } = await team({ "pushed.pem": "old\n" });
  const api = await bob.api(repo);
  bob.configure('[agents]\nautosave = "turn"');
  await api.new({ name: "ties", space: "team" });
  await api.close({});
  commitSecrets(repo);
  write(repo, { "a.txt": "two\n" });
  await api.hook({ agent: "claude", event: "turn", payload: JSON.stringify({ cwd: repo }) });
  const { session, space } = await api.status({});
  expect(space).toBe("personal");
  await api.close({});
  await expect(api.save({ secrets: "refuse" })).rejects.toThrow(NAMED);
  await api.sync({});
  expect(await stored()).not.toContain("PRIVATE");

  const named = () => warnings.splice(0).filter((warning) => warning.startsWith(NAMED)).length;
  expect((await api.save({}, heard)).sharedWith).toBe("team");
  expect(named()).toBe(1);
  write(repo, { "a.txt": "three\n" });
  await api.save({}, heard);
  expect(named()).toBe(0);
  await api.new({ name: "again", space: "team" }, heard);
  expect(named()).toBe(1);
  await api.share({ session, space: "team" }, heard);
  expect(named()).toBe(1);
});

test("with no remote, new names the secrets of the whole tree, and update those that are new", async () => {
  const { w, ann, repo } = await team({ "old.pem": "old\n" });
  git(repo, "remote", "remove", "origin");
  const worktree = w.path("work");
  const started = await ann.text(repo, "new", "s", "--space", "team", "--worktree", worktree);
  expect(started).toContain("warning: old.pem looks like a secret in commits");
  commit(repo, { ".env": "KEY=1\n" });
  expect(await ann.text(worktree, "update")).toContain("warning: .env looks like a secret in commits");
});
