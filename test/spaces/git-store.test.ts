import { randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { formatInvite, parseInvite } from "../../src/space/invite-code.ts";
import { gitHost } from "../store/git-kinds.ts";
import { s3Bucket } from "../support/ceph.ts";
import { inTerminal } from "../support/terminal.ts";
import { git, read, tree, world, write } from "../support/world.ts";

const stored = (path) => git(path, "ls-tree", "-r", "refs/waymark/store").split("\n");

test("two devices share work through user@host:path, and an erase leaves none of it reachable", async (context) => {
  const w = world();
  const { path, env, server } = await gitHost(context, "ssh");
  const { username, port } = new URL(server.url);
  const url = `${username}@127.0.0.1:${path}`;
  const ssh = { GIT_SSH_COMMAND: `${env.GIT_SSH_COMMAND} -p ${port}` };
  const [ann, bob, work] = [w.device("ann", ssh), w.device("bob", ssh), w.dir("work")];
  write(work, { "a.txt": "one\n", "large.bin": randomBytes(5 * 2 ** 20) });
  const [anns, bobs] = [await ann.api(work), await bob.api()];
  expect(await anns.init({ store: url })).toMatchObject({ store: url });
  const { session } = await anns.save({});
  await anns.sync({});
  await bobs.join({ code: (await anns.invite({})).code });
  await bob.json(w.root, "open", session, "copy");
  expect(tree(w.path("copy"))).toEqual(tree(work));
  expect(Object.keys(tree(work)).sort()).toEqual(["a.txt", "large.bin"]);

  const erased = stored(path).filter((row) => /blobs_|log_/.test(row));
  expect(await ann.text(w.root, "erase", session, "--yes")).toContain("its host keeps the ciphertext until it prunes");
  const reachable = git(path, "rev-list", "--all", "--objects");
  expect(erased.length).toBeGreaterThan(2);
  expect(erased.filter((row) => reachable.includes(row.slice(12, 52)))).toEqual([]);
});

test("saves that come faster than a host allows are sent together, in the background", async (context) => {
  const w = world();
  const { url, path, env } = await gitHost(context, "http");
  const work = w.dir("work");
  const api = await w.device("ann", env).api(work);
  await api.init({ store: url });
  write(path, { "hooks/post-receive": "#!/bin/sh\ndate +%s >> pushes\n", pushes: "" }, 0o755);
  const blobs = () => stored(path).filter((row) => row.includes("blobs_")).length;
  for (let n = 1; n <= 4; n++) {
    write(work, { "a.txt": `${n}\n` });
    await api.save({});
    if (n === 1) await expect.poll(() => read(path, "pushes")).not.toBe("");
  }
  await expect.poll(blobs, { interval: 500 }).toBe(4);
  await api.sync({});
  const times = read(path, "pushes").trim().split("\n").map(Number);
  expect(times.length).toBeLessThan(4);
  expect(times[1] - times[0]).toBeGreaterThanOrEqual(9);
});

test("a public repository is used only with consent, and whoever joins is warned", async (context) => {
  const w = world();
  const { url, path, env, server } = await gitHost(context, "http");
  server.isPublic = true;
  const [ann, bob] = [w.device("ann", env), w.device("bob", env)];
  expect(await ann.fails(w.root, "init", "--store", url)).toMatchObject({
    code: "store-public",
    message: expect.stringContaining("an invite code or the recovery phrase alone"),
    hint: expect.stringContaining("--yes"),
  });
  for (const answer of ["n", "y"]) {
    expect(git(path, "for-each-ref")).toBe("");
    const terminal = inTerminal(ann, w.root, "init", "--store", url);
    await terminal.answer("Use it anyway? [y/N]", `${answer}\r`);
    expect(await terminal.ended).toBe(answer === "y" ? 0 : 1);
  }
  expect(await bob.text(w.root, "join", (await (await ann.api()).invite({})).code)).toContain("is public");
  const { checks } = await (await ann.api()).doctor({});
  expect(checks).toContainEqual(expect.objectContaining({ status: "warning", hint: "make the repository private" }));
});

test("a space moves from a folder to git, to a bucket and back to git, and another device follows", async (context) => {
  const w = world();
  const [{ url }, bucket] = [await gitHost(context, "file"), await s3Bucket(context)];
  const [ann, bob, work] = [w.device("ann", bucket.env), w.device("bob", bucket.env), w.dir("work")];
  const [anns, bobs] = [await ann.api(work), await bob.api()];
  await anns.init({ store: w.path("folder") });
  await bobs.join({ code: (await anns.invite({})).code });
  const saves = [];
  for (const [step, store] of [url, bucket.url, url].entries()) {
    // Nothing is saved before the last move, so the head that waits in git differs only in its forwarding address.
    if (step < 2) {
      write(work, { "a.txt": store });
      saves.push(await anns.save({}));
      await anns.sync({});
    }
    await anns.init({ store });
    await anns.sync({});
    await expect(bobs.sync({})).rejects.toMatchObject({ code: "store-moved", message: expect.stringContaining(store) });
    await bobs.init({ store });
    await bobs.sync({});
    if (store !== url)
      expect(
        readdirSync(join(ann.home, "cache")).flatMap((name) =>
          readdirSync(join(ann.home, "cache", name, "objects/pack")),
        ),
      ).toEqual([]);
  }
  await bob.json(w.root, "open", saves[0].session, "copy");
  expect(tree(w.path("copy"))).toEqual({ "a.txt": bucket.url });
});

test("an invite cannot name a repository that came as files of a working tree", async (context) => {
  const w = world();
  const { url, path } = await gitHost(context, "file");
  const [anns, bobs] = [await w.device("ann").api(), await w.device("bob").api()];
  await anns.init({ store: url });
  const invite = parseInvite((await anns.invite({})).code);
  const planted = join(w.repo(), "vendor.git");
  git(w.root, "clone", "-q", "--mirror", path, planted);
  for (const remote of [`file://${planted}`, `file://${planted.slice(0, -".git".length)}`]) {
    const code = formatInvite({ ...invite, location: { kind: "git", remote } });
    await expect(bobs.join({ code })).rejects.toMatchObject({ code: "unsafe-remote" });
  }
  await bobs.join({ code: formatInvite(invite) });
});
