import { once } from "node:events";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Script } from "node:vm";
import { expect, test } from "vitest";
import { DIST, git, isRunning, read, world, write } from "../support/world.ts";

function http(device, path, body) {
  return new Promise((resolve, reject) => {
    const options = {
      socketPath: join(device.home, "run/daemon.sock"),
      path,
      method: body === undefined ? "GET" : "POST",
      agent: false,
    };
    request(options, async (response) =>
      resolve({ status: response.statusCode, body: JSON.parse(await text(response)) }),
    )
      .on("error", reject)
      .end(body);
  });
}

const logOf = (device) =>
  read(device.home, "logs/daemon.log")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

test("ten commands that start at once share one daemon, one session and one checkpoint", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  write(repo, { "a.txt": "edited\n" });
  const saves = await Promise.all(Array.from({ length: 10 }, () => ann.json(repo, "save")));
  expect(new Set(saves.map(({ id }) => id)).size).toBe(1);
  expect(saves.filter(({ created }) => created)).toHaveLength(1);
  expect(logOf(ann).filter(({ event }) => event === "started")).toHaveLength(1);
});

test("the daemon starts, stops and runs in the foreground, and only its owner can reach it or its keys", async () => {
  const w = world();
  const ann = w.device();
  expect(await ann.json(w.root, "daemon", "status")).toMatchObject({ running: false, pid: null });
  const { running, pid } = await ann.json(w.root, "daemon", "start");
  expect(running).toBe(true);
  for (const path of ["run", "run/daemon.sock", "keys", "keys/device.json", "state", "objects", "logs"]) {
    expect(statSync(join(ann.home, path)).mode & 0o077, path).toBe(0);
  }
  expect((await ann.run(w.root, "daemon", "run")).stderr).toContain("already running");
  expect(await ann.json(w.root, "daemon", "stop")).toEqual({ running: false, pid: null });
  expect(isRunning(pid)).toBe(false);

  const child = ann.start(w.root, "daemon", "run");
  await expect.poll(() => ann.pid()).toBe(child.pid);
  child.kill("SIGTERM");
  expect(await once(child, "exit")).toEqual([0, null]);
});

test("a daemon whose home folder is deleted exits by itself", async () => {
  const w = world();
  const ann = w.device();
  const { pid } = await ann.json(w.root, "daemon", "start");
  rmSync(ann.home, { recursive: true });
  await expect.poll(() => isRunning(pid)).toBe(false);
});

test("a request that a dying daemon never read goes to the next one, and one that is too large is refused", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  await api.save();
  const pid = await ann.pid();
  write(repo, { "a.txt": "edited\n" });
  process.kill(pid, "SIGSTOP");
  const saving = api.save();
  await new Promise(setImmediate);
  await ann.kill(pid);
  expect(await saving).toMatchObject({ created: true });
  await expect(api.save({ description: "x".repeat(2 ** 27) })).rejects.toThrow("the request is over 128 MiB");
});

test("a home folder whose path is too long for a socket works", async () => {
  const w = world();
  const ann = w.device("ann", { WAYMARK_HOME: w.path("deep".repeat(40), "home") });
  const repo = w.repo();
  const { id } = await ann.json(repo, "save");
  expect(await ann.json(repo, "status")).toMatchObject({ checkpoint: id });
});

test("the daemon is replaced when the installed version changes, and a newer home folder is refused", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const { id } = await ann.json(repo, "save");
  const old = await ann.pid();

  cpSync(DIST, w.path("upgrade/dist"), { recursive: true });
  symlinkSync(join(DIST, "../node_modules"), w.path("upgrade/node_modules"));
  write(w.path("upgrade"), { "package.json": JSON.stringify({ type: "module", version: "99.0.0" }) });
  ann.cli = w.path("upgrade/dist/waymark.cjs");
  expect(await ann.json(repo, "status")).toMatchObject({ checkpoint: id });
  expect(isRunning(old)).toBe(false);
  const upgraded = await ann.json(repo, "daemon", "status");
  expect(upgraded.version).toMatch(/^99\.0\.0/);

  // A program that bundles the older SDK goes on working, and leaves the newer daemon alone.
  expect(await (await ann.api(repo)).status()).toMatchObject({ checkpoint: id });
  expect(await ann.pid()).toBe(upgraded.pid);

  await ann.stop();
  write(ann.home, { format: '{"version":3}' });
  expect(await ann.fails(repo, "status")).toMatchObject({ code: "newer-format" });
});

test("the frequent commands' compiled code is accepted, and they work the same without it", async () => {
  const source = join(DIST, "frequent-commands.js");
  const compiled = readdirSync(DIST).find((name) => name.startsWith("frequent-commands.js."));
  const script = new Script(readFileSync(source, "utf8"), { cachedData: readFileSync(join(DIST, compiled)) });
  expect(script.cachedDataRejected).toBe(false);

  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const { id } = await ann.json(repo, "save");
  cpSync(DIST, w.path("other/dist"), { recursive: true, filter: (path) => !path.endsWith(compiled) });
  cpSync(join(DIST, "../package.json"), w.path("other/package.json"));
  ann.cli = w.path("other/dist/waymark.cjs");
  expect(await ann.json(repo, "status")).toMatchObject({ checkpoint: id });
});

test("the socket serves each operation as plain HTTP, as its OpenAPI document says", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  await ann.json(repo, "daemon", "start");
  const { body: document } = await http(ann, "/v1/openapi.json");
  const described = document.paths["/v1/save"].post;
  expect(described.requestBody.content["application/json"].schema.required).toEqual(["cwd"]);

  const saved = await http(ann, "/v1/save", JSON.stringify({ cwd: repo, title: "over HTTP" }));
  expect(saved).toMatchObject({ status: 200, body: { title: "over HTTP" } });
  expect(Object.keys(saved.body)).toEqual(
    expect.arrayContaining(described.responses[200].content["application/json"].schema.required),
  );
  expect(await http(ann, "/v1/save", '{"cwd":5}')).toMatchObject({ status: 400, body: { error: { code: "usage" } } });
  expect(await http(ann, "/v1/save", "{")).toMatchObject({ status: 400, body: { error: { code: "usage" } } });
  expect(await http(ann, "/v1/constructor", "{}")).toMatchObject({
    status: 404,
    body: { error: { code: "unknown-operation" } },
  });
});

test("the log holds no key, content, title or file name", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const { recoveryPhrase } = await ann.json(repo, "init", "--store", w.path("store"));
  write(repo, { "private-name": "private-content" });
  await ann.json(repo, "save", "private-title");
  const { code } = await ann.json(repo, "invite");
  await ann.fails(repo, "restore", "private-ref");
  expect(logOf(ann)).toContainEqual(expect.objectContaining({ event: "restore", code: "unknown-ref" }));
  const { secret } = JSON.parse(read(ann.home, "keys/device.json"));
  for (const hidden of ["private-", secret, code, recoveryPhrase])
    expect(read(ann.home, "logs/daemon.log")).not.toContain(hidden);
});

test("a daemon started from inside a git hook is not bound to that repository", async () => {
  const w = world();
  const [first, second] = [w.repo(), w.repo({ "b.txt": "b\n" }, { name: "second" })];
  const ann = w.device("ann", { GIT_DIR: join(first, ".git"), GIT_INDEX_FILE: join(first, ".git/index") });
  expect(await ann.json(second, "save")).toMatchObject({ changes: [] });
  expect(await ann.json(second, "status")).toMatchObject({ anchor: git(second, "rev-parse", "HEAD") });
});

test("killing the daemon during saves and packing leaves no partial checkpoint, no litter and no harm to a nested .git", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const nested = w.repo({ "tool.py": "tool\n" }, { name: "repo/tools", remote: false });
  const head = git(nested, "rev-parse", "HEAD");
  const api = await ann.api(repo);
  const acknowledged = [(await api.save({ title: "0" })).id];
  const stored = () => readdirSync(join(ann.home, "objects"), { recursive: true });
  for (let round = 1; round <= 6; round++) {
    const { pid } = await api.ping();
    write(
      repo,
      Object.fromEntries(Array.from({ length: 30 * round }, (_, n) => [`tools/f${n}`, `${round}`.repeat(50_000) + n])),
    );
    const before = stored().join();
    const saving = api.save({ title: `${round}` }).then(
      ({ id }) => acknowledged.push(id),
      (error) => expect(error.code).toBe("daemon-died"),
    );
    await expect.poll(() => stored().join(), { interval: 1 }).not.toBe(before);
    await ann.kill(pid);
    await saving;
  }

  const entries = await api.log();
  expect(entries.map(({ id }) => id)).toEqual(expect.arrayContaining(acknowledged));
  for (const { id, title } of entries.filter((entry) => entry.title !== "0")) {
    await api.restore({ ref: id });
    expect(readdirSync(nested).filter((name) => name.startsWith("f"))).toHaveLength(30 * Number(title));
    expect(readFileSync(join(nested, "f29"), "utf8")).toBe(`${title.repeat(50_000)}29`);
  }
  await api.sync();
  await ann.stop();
  expect(stored().filter((name) => /tmp[_-]|\/tmp\/[0-9a-f]{8}-/.test(name))).toEqual([]);
  expect([existsSync(join(nested, ".git/HEAD")), git(nested, "rev-parse", "HEAD")]).toEqual([true, head]);
});

test("a restore that is cut short by a kill is finished by the next command, and what was written meanwhile is kept", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  const names = Array.from({ length: 3000 }, (_, n) => `many/f${String(n).padStart(4, "0")}`);
  write(repo, Object.fromEntries(names.map((name) => [name, name])));
  const { id } = await api.save();
  await api.restore({ ref: "base" });
  const { pid } = await api.ping();
  const restoring = api.restore({ ref: id }).catch((error) => error.code);
  await expect.poll(() => existsSync(join(repo, names[0])), { interval: 1 }).toBe(true);
  await ann.kill(pid);
  expect(await restoring).toBe("daemon-died");

  write(repo, { [names.at(-1)]: "written after the crash" });
  expect(await api.status()).toMatchObject({ checkpoint: id, changes: [] });
  expect(readdirSync(join(repo, "many"))).toHaveLength(3000);
  const wip = (await api.log()).find(({ kind }) => kind === "wip");
  expect((await api.diff({ from: id, to: wip.id, paths: [names.at(-1)] })).patch).toContain("+written after the crash");
});
