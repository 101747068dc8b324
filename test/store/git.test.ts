import { AsyncLocalStorage } from "node:async_hooks";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, existsSync, readdirSync, rmSync, truncateSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { systemClock } from "../../src/runtime/clock.ts";
import { batchFor } from "../../src/store/batch.ts";
import { parseLocation } from "../../src/store/location.ts";
import { scratch } from "../support/scratch.ts";
import { commit, git, write } from "../support/world.ts";
import { leasesOf, session } from "../sync/lease-device.ts";
import { gitHost } from "./git-kinds.ts";
import { bytes, everyCall, opened, text } from "./kinds.ts";
import { hastyClock } from "./manual-clock.ts";

const REF = "refs/waymark/store";
const isPush = ({ url, method }) => method === "POST" && url.endsWith("git-receive-pack");
/** Git asks with four bytes whether it may push, before it sends a large request. */
const carriesData = (request) => isPush(request) && request.headers["content-length"] !== "4";
const keys = async (store) => (await store.list("")).map(({ key }) => key);
const cachedObjects = (cache) =>
  git(join(cache, readdirSync(cache)[0]), "cat-file", "--batch-all-objects", "--batch-check=%(objectname)");
const withEnv = (env, more) => ({ environment: () => ({ ...process.env, ...env, ...more }) });

test("in a project's own repository the store is one anonymous commit, which a clone does not fetch", async (context) => {
  const { root, path, env, connect } = await gitHost(context, "file");
  const [project, hooks, ran] = [join(root, "project"), join(root, "hooks"), join(root, "ran")];
  git(root, "init", "-q", "-b", "main", project);
  const main = commit(project, { "a.txt": "one\n" });
  git(project, "push", "-q", path, "main");
  for (const name of ["pre-push", "reference-transaction", "pre-receive"])
    write(hooks, { [name]: `#!/bin/sh\ntouch ${ran}\nexit 1\n` }, 0o755);
  const settings = `[user]\nname = Ann\nemail = ann@example.com\n[core]\nhooksPath = ${hooks}\n[commit]\ngpgSign = true
[push]\ngpgSign = true\npushOption = ci.skip\n[init]\ndefaultObjectFormat = sha256\n[transfer]\nfsckObjects = true\n`;
  write(root, { settings });
  const inHook = {
    GIT_DIR: join(project, ".git"),
    GIT_NAMESPACE: "other",
    GIT_COMMITTER_NAME: "Ann",
    TZ: "Asia/Tokyo",
  };
  const user = withEnv(env, { ...inHook, GIT_CONFIG_GLOBAL: join(root, "settings") });
  const store = connect(user);
  for (const key of ["format", "blobs/a", "blobs/b"]) await store.put(key, bytes(key));

  expect(text(await connect(user).get("blobs/b"))).toBe("blobs/b");
  expect(existsSync(ran)).toBe(false);
  const nobody = "Waymark <waymark@waymark.invalid> 1000000000 +0000";
  expect(git(path, "cat-file", "commit", REF).replace(/^tree \w+\n/, "")).toBe(
    `author ${nobody}\ncommitter ${nobody}\n\nWaymark store`,
  );
  expect(git(path, "for-each-ref", "--format=%(refname)")).toBe(`refs/heads/main\n${REF}`);
  git(root, "clone", "-q", "-b", "main", `file://${path}`, "clone");
  const cloned = git(join(root, "clone"), "cat-file", "--batch-all-objects", "--batch-check").split("\n");
  expect([cloned.length, git(path, "rev-parse", "main")]).toEqual([3, main]);
  git(path, "fsck", "--strict");
});

test("a new device lists without fetching a blob, and writes without the blobs that it lacks", async (context) => {
  const { server, connect } = await gitHost(context, "http");
  const blobs = new Map(["a", "b", "c", "d"].map((name) => [`blobs/${name}`, randomBytes(200_000)]));
  await connect().batching.write(blobs);
  const store = connect();
  server.bytesSent = 0;
  expect((await store.list("")).map(({ size }) => size)).toEqual(Array(4).fill(200_000));
  await store.put("changed", bytes("x"));
  expect(server.bytesSent).toBeLessThan(20_000);
  expect(blobs.get("blobs/c").equals(await store.get("blobs/c"))).toBe(true);
  expect(server.bytesSent).toBeLessThan(230_000);
});

test("a host with git's default settings sends everything once, and then only what is new", async (context) => {
  const { server, connect } = await gitHost(context, "http", { plain: true });
  const [ann, cache] = [connect(), scratch()];
  await ann.put("blobs/a", randomBytes(200_000));
  await connect({ cache }).list("");
  await ann.put("blobs/b", bytes("b"));
  server.bytesSent = 0;
  const bob = connect({ cache });
  expect([(await bob.get("blobs/a")).length, text(await bob.get("blobs/b"))]).toEqual([200_000, "b"]);
  expect(server.bytesSent).toBeLessThan(20_000);
});

test.for([
  ["no filter", ""],
  ["a filter, but no single files", "[uploadpack]\nallowFilter = true\n"],
])("over an sshd with its default settings, a host that serves %s works", async ([, settings], context) => {
  const { path, connect } = await gitHost(context, "ssh", { plain: true });
  appendFileSync(join(path, "config"), settings);
  const [ann, bob] = [connect(), connect()];
  await ann.batching.write(new Map(["a", "b"].map((name) => [`blobs/${name}`, bytes(name)])));
  expect(text(await bob.get("blobs/a"))).toBe("a");
  // Deleting a blob prunes the mirror, which drops the other blob too.
  await ann.delete("blobs/a");
  expect(text(await ann.get("blobs/b"))).toBe("b");
});

test("what is deleted is unreachable on the host, and gone from each device's mirror", async (context) => {
  const { path, connect } = await gitHost(context, "file");
  const caches = [scratch(), scratch()];
  const [ann, bob] = caches.map((cache) => connect({ cache }));
  await ann.batching.write(new Map(["blobs/a", "blobs/b", "format"].map((key) => [key, bytes(key)])));
  const tag = await bob.poll("blobs/a", null);
  await bob.get("blobs/a");
  git(path, "update-ref", "refs/waymark/upload-left-by-a-crash", REF);
  for (const cache of caches) expect(cachedObjects(cache)).toContain(tag);

  await ann.list("");
  await ann.delete("blobs/a");
  expect(await keys(bob)).toEqual(["blobs/b", "format"]);
  expect(git(path, "rev-list", "--all", "--objects")).not.toContain(tag);
  for (const cache of caches) expect(cachedObjects(cache)).not.toContain(tag);
  git(path, "gc", "-q", "--prune=now");
  expect(text(await bob.get("blobs/b"))).toBe("blobs/b");
});

test("a batch that loses a race is made again on the new tip, unless what it created is taken", async (context) => {
  const { connect } = await gitHost(context, "file");
  const [ann, bob] = [connect(), connect()];
  await ann.put("format", bytes("x"));
  for (const [rival, isSent] of [
    ["members/9", true],
    ["members/2", false],
  ]) {
    const [batch, n] = [batchFor(ann), isSent ? 1 : 2];
    expect(await batch.create(`members/${n}`, bytes("ann"))).toBe(true);
    await batch.put(`heads/${n}`, bytes("ann"));
    await bob.create(rival, bytes("bob"));
    expect(await batch.send()).toBe(isSent);
  }
  expect(await keys(bob)).toEqual(["format", "heads/1", "members/1", "members/2", "members/9"]);
  expect(text(await ann.get("members/2"))).toBe("bob");
});

test("a create whose answer is lost is still won, and is not pushed twice", async (context) => {
  const { server, connect } = await gitHost(context, "http");
  server.after = (request, response) => isPush(request) && response.writeHead(502).end();
  expect(await connect().create("members/1", bytes("ann"))).toBe(true);
  expect(server.requests.filter((one) => /^POST .*receive-pack/.test(one))).toHaveLength(1);
});

test("a large write that loses its race is sent only once, and leaves no ref behind", async (context) => {
  const { path, server, connect } = await gitHost(context, "http");
  const rival = opened({ kind: "git", remote: `file://${path}` }, { cache: scratch(), ...withEnv() });
  let large = 0;
  server.before = async (request) => {
    if (carriesData(request) && !request.headers["content-length"]) await rival.put(`heads/${++large}`, bytes("x"));
  };
  await connect().put("blobs/a", randomBytes(2 ** 21));
  expect(await keys(rival)).toEqual(["blobs/a", "heads/1"]);
  expect(git(path, "for-each-ref", "--format=%(refname)")).toBe(REF);
});

test("a large write that is refused, or whose answer is lost, leaves no ref behind", async (context) => {
  const { path, server, connect } = await gitHost(context, "http");
  const store = connect({ clock: hastyClock() });
  write(path, { "hooks/update": `#!/bin/sh\n[ $1 != ${REF} ]\n` }, 0o755);
  await expect(store.put("blobs/a", randomBytes(2 ** 21))).rejects.toMatchObject({ code: "store-refused" });
  expect(git(path, "for-each-ref")).toBe("");
  rmSync(join(path, "hooks/update"));
  server.after = (request, response) => {
    if (!carriesData(request)) return false;
    server.after = undefined;
    return response.writeHead(502).end();
  };
  await store.put("blobs/a", randomBytes(2 ** 21));
  expect(git(path, "for-each-ref", "--format=%(refname)")).toBe(REF);
});

test("a long upload makes at most six pushes in a minute", async (context) => {
  const { server, connect } = await gitHost(context, "http");
  const [clock, times] = [hastyClock(), []];
  server.before = (request) => void (carriesData(request) && times.push(clock.elapsed()));
  const store = connect({ clock });
  for (let n = 0; n < 7; n++) await store.put(`blobs/${n}`, randomBytes(2 ** 20));
  expect(times.map((time) => time - times[0] >= 60_000)).toEqual([...Array(6).fill(false), true]);
});

test("a mirror that is damaged or deleted is made again", async (context) => {
  const { connect } = await gitHost(context, "file");
  const cache = scratch();
  const store = connect({ cache });
  await store.put("format", bytes("x"));
  const packs = join(cache, readdirSync(cache)[0], "objects/pack");
  for (const name of readdirSync(packs).filter((one) => one.endsWith(".idx"))) {
    rmSync(join(packs, name));
    write(packs, { [name]: "" });
    truncateSync(join(packs, name), 2000);
  }
  await store.put("changed", bytes("y"));
  rmSync(cache, { recursive: true });
  expect([text(await store.get("format")), text(await store.get("changed"))]).toEqual(["x", "y"]);
});

test("each request runs under its own caller's environment, and a failed login says which kind it is", async (context) => {
  const { env, connect } = await gitHost(context, "http");
  const caller = new AsyncLocalStorage();
  const store = connect({ environment: () => ({ ...process.env, ...caller.getStore() }) });
  const reads = [{}, { GIT_ASKPASS: "/bin/echo" }, env].map((own) => caller.run(own, () => store.get("format")));
  expect(await Promise.allSettled(reads)).toMatchObject([
    { reason: { code: "store-no-credentials" } },
    { reason: { code: "store-denied" } },
    { value: null },
  ]);
});

test("a repository that is missing is an error for every call, never an empty store", async (context) => {
  const { path, connect } = await gitHost(context, "http");
  const store = connect();
  await store.put("format", bytes("x"));
  rmSync(path, { recursive: true });
  for (const call of everyCall(store)) await expect(call()).rejects.toMatchObject({ code: "store-missing" });
});

test("a silent host is given up, and closing the store ends a request at once", async (context) => {
  const { server, connect } = await gitHost(context, "http");
  server.before = (request) => once(request.socket, "close");
  await expect(connect({ stallMs: 50, clock: hastyClock() }).get("format")).rejects.toMatchObject({
    code: "store-unreachable",
    message: expect.stringContaining("no answer"),
  });
  const store = connect({ stallMs: 3_600_000 });
  server.before = (request) => {
    store.close();
    return once(request.socket, "close");
  };
  await expect(store.get("format")).rejects.toMatchObject({ code: "store-closed" });
});

test("the user's settings cannot turn the address into a command", async (context) => {
  const { root, location, connect } = await gitHost(context, "file");
  const ran = join(root, "ran");
  write(root, { settings: `[protocol]\nallow = always\n[url "ext::touch ${ran}"]\ninsteadOf = ${location.remote}\n` });
  const store = connect(withEnv({ GIT_CONFIG_GLOBAL: join(root, "settings") }));
  await expect(store.get("format")).rejects.toThrow("transport 'ext' not allowed");
  expect(existsSync(ran)).toBe(false);
});

test("a holder whose clock is hours behind keeps its lease, and each renewal is one push", async (context) => {
  const { server, connect } = await gitHost(context, "http");
  const behind = { ...systemClock, now: () => Date.now() - 3 * 3_600_000 };
  const terms = { durationMs: 600_000, renewEveryMs: 300_000 };
  const lease = await leasesOf(1, connect({ clock: behind }), behind, terms).acquire(session);
  await lease.confirm();
  const pushes = () => server.requests.filter((one) => /^POST .*receive-pack/.test(one)).length;
  const before = pushes();
  const waiting = { ...systemClock, sleep: () => lease.confirm() };
  await expect(leasesOf(2, connect(), waiting).acquire(session)).rejects.toMatchObject({ code: "lease-held" });
  expect([pushes() - before, await keys(connect())]).toEqual([1, [`leases/${session}/2`, `leases/${session}/3`]]);
  await lease.release();
});

test("whether a repository is public is tried without the user's credentials, and no redirect is followed", async (context) => {
  const { root, env, server, connect } = await gitHost(context, "http");
  appendFileSync(env.GIT_CONFIG_GLOBAL, `[http]\nextraHeader = Authorization: Basic ${btoa("ann:secret")}\n`);
  write(root, { ".netrc": "machine 127.0.0.1 login ann password secret\n" });
  const store = connect(withEnv(env, { HOME: root }));
  expect([await store.visibility(), server.requests]).toEqual(["private", []]);
  server.isPublic = true;
  expect(await store.visibility()).toBe("public");
  const other = await gitHost(context, "http");
  server.before = ({ url }, response) => response.writeHead(302, { location: other.server.url + url }).end();
  expect([await store.visibility(), other.server.refused]).toEqual(["unknown", 0]);
});

test("for SSH that is tried by HTTPS on the host that ssh would reach, through the user's proxy", async () => {
  const [root, asked] = [scratch(), []];
  const proxy = createServer().on("connect", ({ url }, socket) => {
    asked.push(url);
    socket.end("HTTP/1.1 502 Bad Gateway\r\n\r\n");
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void proxy.close());
  write(root, { ssh: "Host work\nHostName git.example.test\nHost tunnel\nHostName localhost\n" });
  const https_proxy = `http://127.0.0.1:${proxy.address().port}`;
  const environment = () => ({ PATH: process.env.PATH, GIT_SSH_COMMAND: `ssh -F ${root}/ssh`, https_proxy });
  for (const url of ["git@work:me/x.git", "git@tunnel:me/x.git"])
    expect(await opened(parseLocation(url, "/"), { environment }).visibility()).toBe("unknown");
  expect(asked).toEqual(["git.example.test:443"]);
});
