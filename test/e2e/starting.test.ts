import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { Script } from "node:vm";
import { expect, test } from "vitest";
import { DIST, read, world, write } from "../support/world.ts";

/** Installs a copy of the package for `device`, without the files of dist/ and the packages that `missing` matches. */
function installWithout(w, device, missing) {
  const modules = join(DIST, "../node_modules");
  cpSync(DIST, w.path("other/dist"), { recursive: true, filter: (path) => !missing.test(path) });
  cpSync(join(DIST, "../package.json"), w.path("other/package.json"));
  mkdirSync(w.path("other/node_modules"));
  for (const name of readdirSync(modules).filter((one) => !missing.test(one)))
    symlinkSync(join(modules, name), w.path("other/node_modules", name));
  device.cli = w.path("other/dist/waymark.cjs");
}

test("a daemon answers a command without loading `fetch`, HTTP/2 or the portable libsodium", async () => {
  const w = world();
  const note = `if (process.argv[1].endsWith("daemon.js")) process.on("exit", () => require("fs").writeFileSync(
    ${JSON.stringify(w.path("loaded"))}, [...process.moduleLoadList, ...Object.keys(require.cache)].join("\\n")));`;
  write(w.root, { "note.cjs": note });
  const ann = w.device("ann", { NODE_OPTIONS: `--require ${w.path("note.cjs")}` });
  await ann.json(w.repo(), "save");
  await ann.stop();
  const loaded = read(w.root, "loaded");
  expect(loaded).toContain("classic-level");
  expect(loaded).not.toMatch(/undici|http2|@aws-sdk/);
  expect(loaded.includes("libsodium-wrappers")).toBe(!/sodium-native\.node/.test(loaded));
});

test("under another Node than the build's, the first run keeps compiled code for the next", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  installWithout(w, ann, /\.js\.v\d/);
  const folder = join(ann.home, "cache/code");
  const { id } = await ann.json(repo, "save");
  await ann.stop();
  for (const name of ["daemon-code.js", "frequent-commands.js"]) {
    const kept = readdirSync(folder).findLast((file) => file.startsWith(name) && file.includes(process.version));
    const cachedData = readFileSync(join(folder, kept));
    expect(new Script(read(DIST, name), { cachedData }).cachedDataRejected).toBe(false);
  }
  expect(await ann.json(repo, "status")).toMatchObject({ checkpoint: id });
});

test("a device that loses the native libsodium keeps its identity and reads its store", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  write(repo, { "a.txt": "two\n" });
  await ann.json(repo, "save");
  await ann.json(repo, "sync");
  const { device } = await (await ann.api()).ping();
  await ann.stop();
  installWithout(w, ann, /sodium-native/);
  await ann.json(repo, "verify");
  expect((await (await ann.api()).ping()).device).toBe(device);
});
