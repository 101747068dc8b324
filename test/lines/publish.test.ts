import { execFileSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { needs, onPath } from "../support/needs.ts";
import { commit, git, read, tree, world, write } from "../support/world.ts";

async function saveWith(api, files, input = {}) {
  write(api.cwd, files);
  return (await api.save(input)).id;
}
const refusal = (code, hint = /./) => ({ code, hint: expect.stringMatching(hint) });
const failing = async (api, input) =>
  (await api.publishCheck(input)).checks.filter(({ holds }) => !holds).map(({ name }) => name);

test("publishing makes one commit of the files alone, replaces it, and never overwrites someone else's", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const [api, remote, other] = [await ann.api(repo), `${repo}.git`, w.clone(repo)];
  const anchor = git(repo, "rev-parse", "HEAD");
  const { session } = await api.new({ name: "--fix login" });
  await expect(api.publish()).rejects.toMatchObject(refusal("nothing-to-publish"));
  write(repo, { "a.txt": "two\n" });
  await expect(api.publish()).rejects.toMatchObject(refusal("unsaved-changes", /waymark save/));
  expect(await failing(api)).toEqual(["saved", "changed"]);
  await api.save({ title: "An early try" });
  write(w.root, { "talk.jsonl": '{"role":"user","text":"a private prompt"}\n' });
  const input = { title: "Fix it", description: "Because.", conversation: w.path("talk.jsonl") };
  const checkpoint = await saveWith(api, { "b.txt": "b\n" }, input);
  expect((await ann.json(repo, "publish", "--check")).ready).toBe(true);

  const own = () => git(repo, "for-each-ref", "refs/heads") + git(repo, "status", "--porcelain", "-b");
  const before = own();
  const first = await ann.json(repo, "publish");
  expect(first).toMatchObject({ branch: "waymark/fix-login", commit: git(remote, "rev-parse", "waymark/fix-login") });
  expect(git(remote, "log", "-1", "--format=%P|%an|%ce|%B", first.commit)).toBe(
    `${anchor}|ann-user|ann@example.com|Fix it\n\nBecause.\n\nWaymark-Session: ${session}\nWaymark-Checkpoint: ${checkpoint}`,
  );
  expect(git(remote, "ls-tree", "-r", "--name-only", first.commit)).toBe("a.txt\nb.txt");
  expect(git(remote, "cat-file", "--batch-all-objects", "--batch")).not.toMatch(/private prompt|early try/);
  expect(own()).toBe(before);
  git(repo, "fsck", "--strict");
  expect((await api.log()).filter(({ published }) => published)).toMatchObject([{ id: checkpoint }]);
  await expect(api.publish()).rejects.toMatchObject(refusal("already-published"));
  expect(await failing(api)).toEqual(["unpublished"]);

  await saveWith(api, { "b.txt": "c\n" });
  const second = await api.publish();
  expect(git(remote, "rev-list", second.branch)).toBe(`${second.commit}\n${anchor}`);
  expect(second.subject).toBe("--fix login");

  git(other, "fetch", "-q");
  git(other, "checkout", "-q", second.branch);
  const foreign = commit(other, { "theirs.txt": "t\n" });
  git(other, "push", "-q");
  git(repo, "fetch", "-q");
  await saveWith(api, { "b.txt": "d\n" });
  await expect(api.publish()).rejects.toMatchObject(refusal("branch-moved", /--branch/));
  expect(git(remote, "rev-parse", second.branch)).toBe(foreign);

  // A push that lands after the remote was looked at is caught by the lease.
  git(remote, "update-ref", `refs/heads/${second.branch}`, second.commit);
  const race = `#!/bin/sh\ngit --git-dir='${remote}' update-ref refs/heads/${second.branch} ${foreign}\n`;
  write(repo, { ".git/hooks/pre-push": race }, 0o755);
  await expect(api.publish()).rejects.toMatchObject({ code: expect.stringMatching(/branch-moved|push-failed/) });
  expect(git(remote, "rev-parse", second.branch)).toBe(foreign);
  rmSync(join(repo, ".git/hooks/pre-push"));

  for (const branch of ["main", "MAIN"])
    await expect(api.publish({ branch })).rejects.toMatchObject(refusal("branch-is-base"));
  for (const branch of ["--mirror", "+main", "x:main", "refs/heads/main", "HEAD", "@{-1}"])
    await expect(api.publish({ branch })).rejects.toMatchObject(refusal("bad-branch"));

  git(other, "checkout", "-q", "main");
  const moved = commit(other, { "base.txt": "new\n" });
  git(other, "push", "-q");
  await expect(api.publish({ branch: "fix" })).rejects.toMatchObject(refusal("behind-base", /waymark update/));
  expect(await failing(api, { fresh: true })).toEqual(["current"]);
  await api.update();
  const third = await api.publish({ branch: "fix", message: "Own words\r\n\r\nSigned-off-by: Ann <ann@example.com>" });
  expect(git(remote, "log", "-1", "--format=%P %s%n%(trailers:keyonly)", "fix")).toBe(
    `${moved} Own words\nSigned-off-by\nWaymark-Session\nWaymark-Checkpoint`,
  );
  expect(await ann.json(repo, "publish", "--merge")).toMatchObject({
    commit: third.commit,
    pushed: false,
    merged: true,
  });
  expect(git(remote, "rev-parse", "main")).toBe(third.commit);
});

test("a push that was cut off before it was recorded does not lock the session out of its branch", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const [api, remote] = [await ann.api(repo), `${repo}.git`];
  await saveWith(api, { "a.txt": "two\n" });
  write(remote, { "hooks/post-receive": `#!/bin/sh\nrm "$0"\nkill -9 ${await ann.pid()}\n` }, 0o755);
  await expect(api.publish()).rejects.toThrow();
  const orphan = git(remote, "rev-parse", "waymark/repo");
  await saveWith(api, { "a.txt": "three\n" });
  expect((await api.publish()).commit).not.toBe(orphan);
  expect(git(remote, "show", "waymark/repo:a.txt")).toBe("three");
});

test("another device opens the work by commit, branch or pull request, and publishes to a custom branch only when told", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  const [remote, clone] = [`${repo}.git`, w.clone(repo)];
  const [a, b] = [await ann.api(repo), await bob.api(clone)];
  const checkpoint = await saveWith(a, { "a.txt": "two\n" }, { title: "Two" });
  const { commit: published } = await a.publish();
  const later = await saveWith(a, { "a.txt": "three\n" });
  await a.sync();
  const opens = async (session) => (await b.open({ session })).checkpoint;
  for (const name of [published.slice(0, 9), "waymark/repo"]) expect(await opens(name), name).toBe(checkpoint);
  expect(await opens("repo")).toBe(later);

  // A rebased copy with a reviewer's commit on top: only the trailer tells.
  const reviewer = w.clone(repo, "reviewer");
  git(reviewer, "cherry-pick", published);
  const copy = git(reviewer, "rev-parse", "HEAD");
  commit(reviewer, { "note.txt": "n\n" });
  git(
    reviewer,
    "push",
    "-q",
    "origin",
    "HEAD:refs/heads/review",
    "HEAD:refs/pull/7/head",
    "HEAD:refs/merge-requests/8/head",
  );
  for (const name of [
    "review",
    "http://127.0.0.1/acme/shop/pull/7/files",
    "http://127.0.0.1/acme/shop/-/merge_requests/8",
  ])
    expect(await opens(name), name).toBe(checkpoint);
  git(clone, "fetch", "-q");
  for (const name of [copy, "origin/review"]) expect(await opens(name), name).toBe(checkpoint);
  for (const session of ["main", "nothing", "--upload-pack=false", "http://127.0.0.1/acme/shop/pull/9"])
    await expect(b.open({ session }), session).rejects.toMatchObject(refusal("unknown-session"));

  await opens("repo");
  const replaced = await b.publish();
  expect(git(remote, "log", "-1", "--format=%an", "waymark/repo")).toBe("bob-user");
  await b.sync();
  await expect(a.publish()).rejects.toMatchObject(refusal("already-published"));

  await a.publish({ branch: "release" });
  await a.sync();
  await saveWith(b, { "a.txt": "four\n" });
  await expect(b.publish()).rejects.toMatchObject(refusal("branch-unconfirmed", /--branch/));
  await b.publish({ branch: "release" });
  await saveWith(b, { "a.txt": "five\n" });
  expect((await b.publish()).branch).toBe("release");
  git(remote, "symbolic-ref", "HEAD", "refs/heads/release");
  await saveWith(b, { "a.txt": "six\n" });
  await expect(b.publish()).rejects.toMatchObject(refusal("branch-is-base"));
  expect([git(remote, "show", "release:a.txt"), git(remote, "rev-parse", "waymark/repo")]).toEqual([
    "five",
    replaced.commit,
  ]);
});

test("--pr goes through gh or glab with every value as plain text, and gives the link where they fail", async () => {
  const w = world();
  const bin = w.dir("bin");
  const [ann, repo] = [w.device("ann", { PATH: `${bin}:${process.env.PATH}` }), w.repo()];
  const page = "http://127.0.0.1/acme/shop";
  git(repo, "remote", "set-url", "origin", `${page}.git`);
  git(repo, "config", `url.${repo}.git.insteadOf`, `${page}.git`);
  const tool = (name, script) =>
    write(bin, { [name]: `#!/bin/sh\nprintf '%s\\0' "$@" > '${w.path(name)}'\n${script}\n` }, 0o755);
  const api = await ann.api(repo);
  const checkpoint = await saveWith(api, { "a.txt": "two\n" }, { title: "--web $(id)", description: "/merge" });

  for (const name of ["gh", "glab"]) tool(name, "echo not logged in >&2; exit 1");
  expect(await ann.text(repo, "publish", "--pr")).toMatch(
    /not logged in.*Published.*shop\/compare\/main\.\.\.waymark\/repo/s,
  );

  tool("glab", `echo ${page}/-/merge_requests/3`);
  expect((await api.publish({ pr: true })).pullRequest).toEqual({ url: `${page}/-/merge_requests/3`, open: true });
  expect(read(w.root, "glab")).toMatch(/^mr\0create\0.*--source-branch=waymark\/repo\0--target-branch=main\0/);

  tool("gh", `echo ${page}/pull/7`);
  expect(await api.publish({ pr: true })).toMatchObject({ pushed: false, pullRequest: { url: `${page}/pull/7` } });
  expect(read(w.root, "gh").split("\0")).toEqual([
    ...["pr", "create", `--repo=${page}`, "--head=waymark/repo", "--base=main", "--title=--web $(id)"],
    expect.stringMatching(/^--body=\\\/merge\n\nWaymark-Session/),
    "",
  ]);
  tool("gh", `printf 'a pull request for branch "waymark/repo" already exists:\\n${page}/pull/7\\n' >&2; exit 1`);
  expect((await api.publish({ pr: true })).pullRequest).toEqual({ url: `${page}/pull/7`, open: true });
  await saveWith(api, { "a.txt": "three\n" });
  expect((await api.open({ session: `${page}/pull/7/commits` })).checkpoint).toBe(checkpoint);
});

test("CRLF and LFS files are published as git would commit them, from a device that never had the LFS object", async (context) => {
  needs(context, onPath("git-lfs"), "git-lfs is not installed");
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo({ ".gitattributes": "*.bin filter=lfs diff=lfs merge=lfs -text\n*.txt text eol=crlf\n" });
  const clone = w.clone(repo);
  for (const root of [repo, clone]) git(root, "lfs", "install", "--local", "--skip-repo");
  const [a, b] = [await ann.api(repo), await bob.api(clone)];
  const big = randomBytes(100_000);
  await saveWith(a, { "big.bin": big, "dos.txt": "a\r\nb\r\n" });
  await a.sync();
  await b.open({ session: "repo" });
  const { commit: published } = await b.publish({ verify: false });

  git(repo, "add", "-A");
  expect(git(`${repo}.git`, "rev-parse", `${published}^{tree}`)).toBe(git(repo, "write-tree"));
  expect(git(`${repo}.git`, "cat-file", "blob", `${published}:dos.txt`)).toBe("a\nb");
  const oid = createHash("sha256").update(big).digest("hex");
  expect(readFileSync(join(`${repo}.git`, "lfs/objects", oid.slice(0, 2), oid.slice(2, 4), oid)).equals(big)).toBe(
    true,
  );
});

test("commits are signed as git's settings say, and a key that fails pushes nothing", async (context) => {
  needs(context, onPath("ssh-keygen") && onPath("gpg"), "ssh-keygen or gpg is not installed");
  const w = world();
  const [key, GNUPGHOME] = [w.path("key"), w.path("g")];
  mkdirSync(GNUPGHOME, { mode: 0o700 });
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  await saveWith(api, { "a.txt": "two\n" });
  write(w.root, { signers: "" });
  const settings = { "commit.gpgSign": "yes", "gpg.format": "ssh", "user.signingKey": key };
  for (const [name, value] of Object.entries(settings)) git(repo, "config", name, value);
  await expect(api.publish()).rejects.toMatchObject(refusal("signing-failed"));
  expect(git(`${repo}.git`, "branch", "--list", "waymark/*")).toBe("");

  execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", key]);
  write(w.root, { signers: `ann@example.com ${read(w.root, "key.pub")}` });
  const signed = (await api.publish()).commit;
  expect(git(repo, "-c", `gpg.ssh.allowedSignersFile=${w.path("signers")}`, "log", "-1", "--format=%G?", signed)).toBe(
    "G",
  );

  // The daemon is already running, so it learns of the key ring from the command.
  ann.env.GNUPGHOME = GNUPGHOME;
  const run = (program, ...args) => execFileSync(program, args, { cwd: repo, env: ann.env, stdio: "pipe" }).toString();
  onTestFinished(() => void run("gpgconf", "--kill", "all"));
  run("gpg", "--batch", "--passphrase", "", "--quick-generate-key", "ann-user <ann@example.com>", "ed25519");
  for (const name of ["gpg.format", "user.signingKey"]) git(repo, "config", "--unset", name);
  await ann.json(repo, "branch", "signed");
  expect(run("git", "log", "-1", "--format=%G?", "signed")).toBe("G\n");
});

test("`branch` touches nothing else, and publishing runs the repository's hooks but none that a checkpoint brought", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  await saveWith(api, { "a.txt": "two\n" });
  write(repo, { ".hooks/pre-push": `#!/bin/sh\ntouch '${w.path("ran")}'\n` }, 0o755);
  await api.save();

  const state = () => [tree(repo), git(repo, "status", "--porcelain", "-b")];
  const before = state();
  const made = await ann.json(repo, "branch", "try", "@~1");
  expect(git(repo, "rev-list", "try")).toBe(`${made.commit}\n${git(repo, "rev-parse", "main")}`);
  expect(git(repo, "diff", "--name-only", "main", "try")).toBe("a.txt");
  expect(state()).toEqual(before);
  await expect(api.branch({ name: "main" })).rejects.toMatchObject(refusal("branch-exists"));
  await expect(api.branch({ name: "-D" })).rejects.toMatchObject(refusal("bad-branch"));

  write(repo, { ".git/hooks/pre-push": "#!/bin/sh\necho a secret was found >&2\nexit 1\n" }, 0o755);
  await expect(api.publish()).rejects.toMatchObject({
    code: "push-failed",
    message: expect.stringMatching(/a secret/),
  });
  git(repo, "config", "core.hooksPath", ".hooks");
  expect(await ann.text(repo, "publish")).toMatch(/are not run/);
  expect(existsSync(w.path("ran"))).toBe(false);

  git(repo, "remote", "remove", "origin");
  await expect(api.publish()).rejects.toMatchObject(refusal("no-remote", /waymark branch/));
});
