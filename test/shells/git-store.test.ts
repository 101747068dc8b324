import { randomBytes } from "node:crypto";
import { cpSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { machine } from "../setup/machines.ts";
import { gitHost } from "../store/git-kinds.ts";
import { inTerminal } from "../support/terminal.ts";
import { git, world, write } from "../support/world.ts";
import { filesHolding, from, synced } from "./rig.ts";

test("setup needs its own flag for a public repository, and offers to keep a token that only the shell has", async (context) => {
  const w = world();
  const { url, path, server } = await gitHost(context, "http");
  server.isPublic = true;
  const [ann, repo] = [machine(w, "ann"), w.repo()];
  const header = `Authorization: Basic ${btoa("ann:secret")}`;
  const token = { GIT_CONFIG_COUNT: "1", GIT_CONFIG_KEY_0: "http.extraHeader", GIT_CONFIG_VALUE_0: header };
  const setup = ["setup", "--store", url, "--no-service"];
  expect(await ann.fails(repo, ...setup, "--yes")).toMatchObject({
    code: "store-public",
    hint: expect.stringContaining("--allow-public"),
  });
  expect(git(path, "for-each-ref")).toBe("");

  const terminal = inTerminal(
    { command: ann.command, env: { ...ann.env, ...token } },
    repo,
    ...setup,
    "--allow-public",
  );
  await terminal.answer("Go ahead? [Y/n]", "\r");
  await terminal.answer("survives a restart? [Y/n]", "\r");
  expect(await terminal.ended).toBe(0);
  await ann.stop();
  expect(filesHolding(ann.home, header)).toEqual([]);

  const plain = await from(ann, repo);
  await plain.save();
  await synced(plain);
  await plain.init({ store: w.path("folder") });
  expect(readdirSync(join(ann.home, "keys"))).toEqual(["device.json"]);
});

test("a device that follows a move does not bring back what has been erased since", async (context) => {
  const w = world();
  const [{ url }, work, folder] = [await gitHost(context, "file"), w.dir("work"), w.path("folder")];
  const [anns, bobs] = [await w.device("ann").api(work), await w.device("bob").api()];
  write(work, { "a.bin": randomBytes(1000) });
  await anns.init({ store: url });
  const { session } = await anns.save({});
  await anns.sync({});
  await bobs.join({ code: (await anns.invite({})).code });
  await anns.init({ store: folder });
  const blobs = () => readdirSync(folder, { recursive: true }).filter((name) => name.startsWith("blobs/"));
  expect(blobs()).not.toEqual([]);
  await anns.erase({ session });
  await bobs.init({ store: folder });
  expect(blobs()).toEqual([]);
});

test("an upload that reached only a store that is gone is sent again to the one that replaces it", async (context) => {
  const w = world();
  const [{ url, path }, work, copy] = [await gitHost(context, "file"), w.dir("work"), w.path("copy.git")];
  const api = await w.device("ann").api(work);
  await api.init({ store: url });
  cpSync(path, copy, { recursive: true });
  // The large blob has a push of its own. The host takes that, and refuses the log entry.
  const hook = "#!/bin/sh\nread old new ref\n! git diff --name-only $old $new | grep -q log_\n";
  write(path, { "hooks/pre-receive": hook }, 0o755);
  write(work, { "a.bin": randomBytes(2 ** 20 + 1000) });
  await api.save({});
  await expect(api.sync({})).rejects.toMatchObject({ code: "store-refused" });
  rmSync(path, { recursive: true });
  await api.init({ store: `git+file://${copy}` });
  expect(await api.verify({})).toMatchObject({ findings: [] });
  expect(await api.status()).toMatchObject({ unsynced: 0 });
});
