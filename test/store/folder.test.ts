import { execFileSync, spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { MAX_OBJECT_BYTES } from "../../src/store/contract/backend.ts";
import { needs } from "../support/needs.ts";
import { scratch } from "../support/scratch.ts";
import { bytes, everyCall, opened, text } from "./kinds.ts";

const folder = (path, options) => opened({ kind: "folder", path }, options);

/** Runs `body` in another process, with `store` open on `path`. Returns what it returns, or its error. */
function elsewhere(path, body, { wrapper = [], ...options } = {}) {
  const contents = `
    import { systemClock } from "../../src/runtime/clock.ts";
    import { openStore } from "../../src/store/open.ts";
    const store = openStore({ kind: "folder", path: ${JSON.stringify(path)} }, { clock: systemClock });
    (async () => { ${body} })()
      .catch(({ code, message }) => ({ code, message }))
      .then((result) => console.log(JSON.stringify(result)));`;
  const stdin = { contents, resolveDir: import.meta.dirname };
  const input = buildSync({ stdin, bundle: true, platform: "node", external: ["@aws-sdk/*"], write: false });
  const [program, ...args] = [...wrapper, process.execPath];
  return JSON.parse(execFileSync(program, args, { input: input.outputFiles[0].text, cwd: "/", ...options }));
}

const becomeUser = (id) => `process.setgroups([]); process.setgid(60000); process.setuid(${id});`;

test("a missing folder is an error for every call, and is not made", async () => {
  const path = join(scratch(), "unmounted");
  for (const call of everyCall(folder(path))) {
    await expect(call()).rejects.toMatchObject({ code: "store-missing", message: expect.stringContaining(path) });
  }
  expect(fs.existsSync(path)).toBe(false);
});

test("a folder that goes away while it is open is missing, not empty", async () => {
  const path = scratch();
  const store = folder(path);
  await store.put("blobs/a", bytes("x"));
  fs.rmSync(path, { recursive: true });
  for (const call of everyCall(store)) await expect(call()).rejects.toMatchObject({ code: "store-missing" });
});

test("with mayCreate a missing folder is empty until the first write makes it, but a file is refused", async () => {
  const path = join(scratch(), "new", "store");
  const store = folder(path, { mayCreate: true });
  expect(await store.list("")).toEqual([]);
  expect(await store.create("format", bytes("1"))).toBe(true);
  for (const call of everyCall(folder(join(path, "format"), { mayCreate: true }))) {
    await expect(call()).rejects.toMatchObject({ code: "store-missing" });
  }
});

test("temporary and foreign files are never listed, and only stale temporary ones are removed", async () => {
  const path = scratch();
  fs.mkdirSync(join(path, ".tmp"));
  for (const name of [".tmp/stale", ".tmp/fresh", ".DS_Store", "changed (conflicted copy)"]) {
    fs.writeFileSync(join(path, name), "x");
    if (name !== ".tmp/fresh") fs.utimesSync(join(path, name), 1_000, 1_000);
  }
  const store = folder(path);
  await store.put("changed", bytes("x"));
  await store.create("changed", bytes("y"));
  expect(await store.list("")).toMatchObject([{ key: "changed" }]);
  expect(fs.readdirSync(join(path, ".tmp"))).toEqual(["fresh"]);
  expect(fs.readdirSync(path)).toHaveLength(4);
});

test("links and pipes in the folder are not objects, and no write follows a link out of it", async () => {
  const [path, outside] = [scratch(), scratch()];
  fs.writeFileSync(join(outside, "private"), "mine");
  fs.symlinkSync(join(outside, "private"), join(path, "format"));
  fs.symlinkSync(outside, join(path, "blobs"));
  execFileSync("mkfifo", [join(path, "changed")]);
  const store = folder(path);
  expect([await store.get("format"), await store.get("changed"), await store.list("")]).toEqual([null, null, []]);
  await expect(store.put("blobs/private", bytes("x"))).rejects.toMatchObject({ code: "store-failed" });
  await expect(store.delete("blobs/private")).rejects.toMatchObject({ code: "store-failed" });
  await expect(store.list("blobs/")).rejects.toMatchObject({ code: "store-failed" });
  await expect(store.get("blobs/private")).rejects.toMatchObject({ code: "store-failed" });
  await store.put("format", bytes("x"));
  expect(text(fs.readFileSync(join(outside, "private")))).toBe("mine");
});

test("an object over 8 MiB is listed but not read", async () => {
  const path = scratch();
  fs.writeFileSync(join(path, "huge"), Buffer.alloc(MAX_OBJECT_BYTES + 1));
  await expect(folder(path).get("huge")).rejects.toMatchObject({ code: "store-object-too-large" });
  expect(await folder(path).list("")).toMatchObject([{ size: MAX_OBJECT_BYTES + 1 }]);
});

test("two users of one group share a folder, as far as their umask allows", (context) => {
  needs(context, process.getuid?.() === 0, "acting as two users needs root");
  const path = scratch();
  fs.chownSync(path, 0, 60000);
  fs.chmodSync(path, 0o2770);
  const first = `await store.put("heads/a", Buffer.from("1")); return store.create("log/a/1", Buffer.from("1"));`;
  expect(elsewhere(path, `${becomeUser(60001)} process.umask(0o007); ${first}`)).toBe(true);
  expect(fs.statSync(join(path, "heads/a")).mode & 0o777).toBe(0o660);
  const second = `
    await store.put("heads/a", Buffer.from("2"));
    const won = [await store.create("log/a/1", Buffer.from("2")), await store.create("log/a/2", Buffer.from("2"))];
    await store.delete("log/a/1");
    return [won, (await store.list("")).map(({ key }) => key)];`;
  expect(elsewhere(path, becomeUser(60002) + second)).toEqual([
    [false, true],
    ["heads/a", "log/a/2"],
  ]);
});

test("a folder that this user may only read can be read, and refuses writes", () => {
  const path = scratch();
  fs.writeFileSync(join(path, "format"), "1", { mode: 0o644 });
  fs.chmodSync(path, 0o555);
  const body = `
    if (process.getuid() === 0) { ${becomeUser(60001)} }
    return [(await store.get("format")).length, await store.put("changed", Buffer.from("x")).catch(({ code }) => code)];`;
  const result = elsewhere(path, body);
  fs.chmodSync(path, 0o755);
  expect(result).toEqual([1, "store-denied"]);
});

/** Mounts a small disk on `path` that only the wrapped process sees. */
function onOwnDisk(context, path, options) {
  const script = `mount -t tmpfs -o ${options} none "$0" && exec "$@"`;
  const wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, path];
  needs(context, spawnSync(wrapper[0], [...wrapper.slice(1), "true"]).status === 0, "no private mounts here");
  return { wrapper };
}

test("a full disk is named, keeps the old bytes, and is usable again for what fits", (context) => {
  const path = scratch();
  const body = `
    await store.put("heads/a", Buffer.from("old"));
    const { code, message } = await store.put("heads/a", Buffer.alloc(2_000_000)).catch((error) => error);
    await store.put("blobs/b", Buffer.alloc(500_000));
    return [code, message, Buffer.from(await store.get("heads/a")).toString()];`;
  const result = elsewhere(path, body, onOwnDisk(context, path, "size=1m"));
  expect(result).toEqual(["store-failed", expect.stringContaining("is full"), "old"]);
});

test("a disk that is mounted read-only is named as such", (context) => {
  const path = scratch();
  const result = elsewhere(path, `await store.put("changed", Buffer.from("x"));`, onOwnDisk(context, path, "ro"));
  expect(result).toEqual({ code: "store-denied", message: expect.stringContaining("is read-only") });
});
