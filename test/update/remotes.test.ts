import { execFileSync, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { hasSshd, httpRemote, sshRemote } from "../support/git-servers.ts";
import { needs } from "../support/needs.ts";
import { inTerminal } from "../support/terminal.ts";
import { git, read, tree, world, write } from "../support/world.ts";
import { opened, project } from "./rig.ts";

/** Gives the device a password dialog, as a desktop does. Returns whether it has been shown. */
function withDialog(here, device) {
  write(here.root, { dialog: `#!/bin/sh\ntouch "${here.path("asked")}"\nexit 1\n` }, 0o755);
  Object.assign(device.env, { SSH_ASKPASS: here.path("dialog"), DISPLAY: ":none" });
  return () => existsSync(here.path("asked"));
}

test("over HTTP nothing asks for a password, and with a helper a session opens, updates and publishes", async () => {
  const here = world();
  const [ann, remote] = [here.device(), await httpRemote(here.root, "ann:hunter2")];
  const asked = withDialog(here, ann);
  const { repo, advance } = project(here, { "a.txt": "one\n" });
  git(repo, "remote", "set-url", "origin", `${remote.url}/repo.git`);
  const { api, save } = await opened(ann, repo);
  await save({ "b.txt": "work\n" });
  const tip = advance({ "a.txt": "two\n" });

  for (const command of ["update", "publish"])
    expect(await ann.fails(repo, command)).toMatchObject({ status: 1, code: "remote-unreachable" });
  expect(await ann.text(here.root, "open", "repo", "second")).toMatch(/could not be cloned: .*could not read Username/);
  await ann.json(here.path("second"), "close");
  expect([remote.refused > 0, asked()]).toEqual([true, false]);

  write(ann.userHome, { ".git-credentials": remote.url.replace("//", "//ann:hunter2@") });
  git(repo, "config", "--file", join(ann.userHome, ".gitconfig"), "credential.helper", "store");
  const { session: other } = await api.fork({ name: "other" });
  await ann.stop();
  await api.status();
  const behind = async () => Object.fromEntries((await api.sessions()).map((one) => [one.name, one.behindBase]));
  await expect.poll(behind).toEqual({ repo: true, other: true });
  expect(await ann.text(repo, "sessions")).toMatch(/behind/);

  expect(await api.update()).toMatchObject({ anchor: tip, pending: 0 });
  expect(await behind()).toEqual({ repo: false, other: true });
  const { branch, commit } = await api.publish();
  expect(git(`${repo}.git`, "rev-parse", branch, `${branch}^`)).toBe(`${commit}\n${tip}`);
  const { path, site } = await api.open({ cwd: here.root, session: other, directory: "third" });
  expect([site, git(path, "remote", "get-url", "origin")]).toEqual(["clone", `${remote.url}/repo.git`]);
  expect(tree(path)).toEqual({ "a.txt": "one\n", "b.txt": "work\n" });
});

test("over SSH not even a daemon in a terminal asks for a passphrase, and the caller's agent serves it", async (context) => {
  needs(context, hasSshd, "the OpenSSH server is not installed");
  const here = world();
  const remote = await sshRemote(here.root);
  const ann = here.device("ann", { PATH: `${remote.bin}:${process.env.PATH}` });
  const asked = withDialog(here, ann);
  const daemon = inTerminal(ann, here.root, "daemon", "run");
  await expect.poll(async () => (await ann.json("/", "daemon", "status")).running).toBe(true);
  const { repo, advance } = project(here, { "a.txt": "one\n" });
  git(repo, "remote", "set-url", "origin", `${remote.url}/repo.git`);
  await (await opened(ann, repo)).save({ "b.txt": "work\n" });
  const tip = advance({ "a.txt": "two\n" });

  const refused = { code: "remote-unreachable", message: expect.stringContaining("Permission denied") };
  expect(await ann.fails(repo, "update")).toMatchObject(refused);
  git(repo, "config", "core.sshCommand", "ssh -4");
  expect(await ann.fails(repo, "publish")).toMatchObject(refused);
  expect([asked(), daemon.screen()]).toEqual([false, expect.not.stringContaining("passphrase")]);

  const SSH_AUTH_SOCK = here.path("agent");
  const agent = spawn("ssh-agent", ["-D", "-a", SSH_AUTH_SOCK], { stdio: "ignore" });
  onTestFinished(() => void agent.kill());
  await expect.poll(() => existsSync(SSH_AUTH_SOCK)).toBe(true);
  write(here.root, { tell: `#!/bin/sh\necho "${remote.passphrase}"\n` }, 0o755);
  const env = { ...ann.env, SSH_AUTH_SOCK, SSH_ASKPASS: here.path("tell"), SSH_ASKPASS_REQUIRE: "force" };
  execFileSync("ssh-add", ["-q", remote.key], { env });
  ann.env = { ...ann.env, SSH_AUTH_SOCK };

  expect(await ann.json(repo, "update")).toMatchObject({ anchor: tip, pending: 0 });
  const { branch, commit } = await ann.json(repo, "publish");
  expect(git(`${repo}.git`, "rev-parse", branch)).toBe(commit);
  const { path } = await ann.json(here.root, "open", "repo", "second");
  expect([read(path, "a.txt"), git(path, "remote", "get-url", "origin")]).toEqual(["two\n", `${remote.url}/repo.git`]);
});
