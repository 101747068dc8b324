import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fromPhrase } from "../../src/crypto/phrase.ts";
import { prompts, Transcript } from "../conversation/transcript.ts";
import { commit, git, tree, world, write } from "../support/world.ts";
import { readStore } from "../trust/reader.ts";

/** A session with a branch, a conversation, two anchors, a drop, a rewording and a capture. */
async function busySession(w, ann) {
  const repo = w.repo({ "a.txt": "one\n", "base.txt": "0\n" });
  commit(repo, { "local.txt": "never pushed\n" });
  const api = await ann.api(repo);
  const chat = new Transcript(ann.userHome, repo);
  chat.turn("first prompt");
  write(repo, { "run.sh": "#!/bin/sh\n" }, 0o755);
  symlinkSync("a.txt", join(repo, "link"));
  const root = await api.save({ title: "Secret-wording", description: "why", labels: ["best"] });
  await api.edit({ ref: root.id, title: "root" });
  write(repo, { "a.txt": "Secret-dropped\n" });
  const dropped = await api.save({ title: "Secret-title", conversation: false });
  await api.restore({ ref: root.id, conversation: false });
  await api.drop({ ref: dropped.id });
  for (const [title, files] of [
    ["left", { big: randomBytes(200_000) }],
    ["right", { "é ü/日本.txt": "right\r\n" }],
  ]) {
    write(repo, files);
    await api.save({ title, conversation: false });
    write(repo, { "wip.txt": "Secret-capture\n" });
    await api.restore({ ref: root.id, conversation: false });
  }
  const upstream = w.clone(repo, "upstream");
  commit(upstream, { "base.txt": "1\n" });
  git(upstream, "push", "-q");
  await api.update();
  return { api, repo, session: root.session, root: root.id };
}

/** Each checkpoint as it is listed and as it restores. */
async function contentsOf(api) {
  const found = [];
  for (const { kind, id, parent, title, description, labels } of await api.log()) {
    if (kind !== "checkpoint") continue;
    await api.restore({ ref: id, conversation: false });
    found.push({ id, parent, title, description, labels, files: tree(api.cwd) });
  }
  return found.sort((a, b) => a.title.localeCompare(b.title));
}

test("a shared copy and an imported one have every surviving checkpoint, and nothing else", async () => {
  const w = world();
  const { ann, bob, store, recoveryPhrase } = await w.pair(undefined, "--space", "team");
  const { api, repo, session, root } = await busySession(w, ann);
  const original = await contentsOf(api);
  expect(original.map(({ title }) => title)).toEqual(["left", "right", "root"]);
  await expect(api.share({ session, space: "personal" })).rejects.toMatchObject({ code: "same-space" });
  const shared = await api.share({ session, space: "team" });
  const { path, phrase } = await ann.json(w.root, "export", session, "one.waymark");
  write(repo, { "a.txt": "Secret-later\n" });
  await api.save({ title: "Secret-later", conversation: false });
  await api.sync();
  await ann.stop();

  const inStore = [...readStore(store.url, fromPhrase(recoveryPhrase)).plainTexts()];
  expect(Buffer.concat(inStore).toString("latin1")).toMatch(/^(?!.*Secret).*right/s);
  await (await bob.api(w.root)).sync();
  await bob.json(w.root, "open", shared.session, "shared");
  const his = await bob.api(w.path("shared"));
  expect([await contentsOf(his), await prompts(his, root)]).toEqual([original, ["first prompt"]]);
  const objects = join(bob.home, "objects", readdirSync(join(bob.home, "objects"))[0]);
  expect(git(objects, "cat-file", "--batch-all-objects", "--batch")).toMatch(/^(?!.*Secret).*right/s);

  // A file needs neither the store nor the git remote.
  for (const gone of [`${repo}.git`, repo]) rmSync(gone, { recursive: true });
  const carl = w.device("carl");
  const copy = await carl.json(w.root, "import", path, { input: phrase });
  expect(copy).toMatchObject({ name: "repo", space: "personal", checkpoints: 3 });
  await carl.json(w.root, "open", copy.session, "imported");
  const theirs = await carl.api(w.path("imported"));
  expect([await contentsOf(theirs), await prompts(theirs, root)]).toEqual([original, ["first prompt"]]);
  expect(await theirs.importSession({ file: path, phrase })).toMatchObject({ name: "repo-2" });
  await theirs.sync();
  expect(await theirs.verify()).toMatchObject({ ok: true, findings: [] });
});

test("an export shows nothing and replaces no file, and one that is altered in any way imports nothing", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "a.txt": "one\n" }, { remote: false })];
  const api = await ann.api(repo);
  write(repo, { "a.txt": "two\n" });
  const { session } = await api.save({ title: "Xyzzy" });
  const { path, phrase } = await api.exportSession({ session, file: w.path("one") });
  const other = await api.exportSession({ session, file: w.path("two") });
  const bytes = readFileSync(path);
  expect(bytes.toString("latin1")).not.toMatch(/Xyzzy|PACK|a\.txt/);
  await expect(api.exportSession({ session, file: path })).rejects.toMatchObject({ code: "file-exists" });
  await expect(api.exportSession({ session, file: "no/where" })).rejects.toMatchObject({ code: "no-such-file" });

  const start = bytes.subarray(0, bytes.indexOf("\n") + 1);
  const frames = [];
  for (let at = start.length; at < bytes.length; at += frames.at(-1).length)
    frames.push(bytes.subarray(at, at + 4 + bytes.readUInt32BE(at)));
  expect(frames.length).toBeGreaterThan(4);
  const altered = frames.flatMap((frame, at) => [
    frames.slice(0, at),
    frames.toSpliced(at, 1),
    [...frames.slice(0, at), frame.subarray(0, -1)],
    frames.with(at, frame.with(40, frame[40] ^ 1)),
    frames.with(at, frame.with(0, 0x7f)),
    frames.with(at, frame.with(4, 0)),
    frames.with(at, frame.with(8, 9)),
    frames.with(at, frames.at(at - 1)),
  ]);
  const refusal = async (content, words = phrase) => {
    writeFileSync(w.path("bad"), content);
    return (await api.importSession({ file: w.path("bad"), phrase: words }).catch((error) => error)).code;
  };
  for (const [at, parts] of altered.entries())
    expect([at, await refusal(Buffer.concat([start, ...parts]))]).toEqual([at, "bad-export"]);
  expect([await refusal(bytes, other.phrase), await refusal(""), await refusal("waymark-export 2\n")]).toEqual([
    "bad-export",
    "bad-export",
    "newer-format",
  ]);
  await expect(api.importSession({ file: w.root, phrase })).rejects.toMatchObject({ code: "bad-export" });
  expect(await api.sessions({ all: true })).toHaveLength(1);
});
