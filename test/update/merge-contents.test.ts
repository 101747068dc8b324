import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ObjectStore } from "../../src/git/objects/object-store.ts";
import { ObjectWriter } from "../../src/git/objects/object-writer.ts";
import { FILE, GITLINK } from "../../src/git/objects/tree-format.ts";
import { editTree, leavesUnder } from "../../src/git/objects/trees.ts";
import { Git } from "../../src/git/process/git.ts";
import { mergeContents } from "../../src/session/repository/merge-contents.ts";
import { scratch } from "../support/scratch.ts";

const GONE = Symbol("tombstone");
const lines = (name, edits = {}) => Array.from({ length: 12 }, (_, n) => `${edits[n] ?? `${name} ${n}`}\n`).join("");
const crlf = (text) => text.replaceAll("\n", "\r\n");

/** Each side is `[files, raw]`, as `{ path: text }`. */
async function merge(base, ours, theirs, format = "sha1") {
  const objects = await ObjectStore.open(new Git(process.env), join(scratch(), "objects"), format);
  onTestFinished(() => objects.close());
  const writer = new ObjectWriter(objects);
  const store = async (files = {}) => {
    const edits = new Map();
    for (const [path, text] of Object.entries(files)) {
      const link = { mode: GITLINK, oid: objects.emptyTree };
      edits.set(path, text === GONE ? link : { mode: FILE, oid: await writer.add("blob", Buffer.from(text)) });
    }
    const tree = await editTree(writer, objects.emptyTree, edits);
    await writer.flush();
    return tree;
  };
  const load = async (tree) => {
    const files = {};
    for (const [path, { mode, oid }] of await leavesUnder(objects, tree))
      files[path] = mode === GITLINK ? GONE : (await objects.read(oid, "blob")).toString();
    return files;
  };
  const side = async ([files, raw]) => ({ files: await store(files), raw: await store(raw) });
  const sides = { base: await side(base), ours: await side(ours), theirs: await side(theirs) };
  const { contents, conflicts } = await mergeContents({ objects }, sides, { ours: "here", theirs: "their line" });
  const kinds = Object.fromEntries(conflicts.map(({ path, kind }) => [path, kind]));
  return { files: await load(contents.files), raw: await load(contents.raw), kinds };
}

test.for(["sha1", "sha256"])(
  "an edit follows a rename, and diverged text gets ordinary markers (%s)",
  async (format) => {
    const merged = await merge(
      [{ old: lines("a"), b: "0\n" }],
      [{ old: lines("a", { 1: "edit" }), b: "1\n" }],
      [{ new: lines("a"), b: "2\n" }],
      format,
    );
    expect(merged.files).toEqual({
      new: lines("a", { 1: "edit" }),
      b: "<<<<<<< here\n1\n=======\n2\n>>>>>>> their-line\n",
    });
    expect(merged.kinds).toEqual({ b: "both-edited" });
  },
);

test("each conflict is named for its kind", async () => {
  const { kinds } = await merge(
    [{ del: lines("d"), ren: lines("r"), twice: lines("t"), gone: lines("g"), bin: "a\0", "d/x": lines("x") }],
    [
      {
        ...{ del: lines("d", { 1: "1" }), ren: lines("r", { 1: "1" }), twice1: lines("t"), moved: lines("g") },
        ...{ bin: "b\0", add: "1\n", fd: "file\n", "d/x": lines("x"), "d/new": "n\n" },
      },
    ],
    [{ ren2: lines("r", { 1: "2" }), twice2: lines("t"), bin: "c\0", add: "2\n", "fd/x": "x\n", "e/x": lines("x") }],
  );
  expect(kinds).toEqual({
    add: "both-added",
    bin: "binary",
    del: "edited-and-deleted",
    "e/new": "directory-renamed",
    fd: "file-against-directory",
    moved: "renamed-and-deleted",
    ren2: "renamed-and-edited",
    twice: "renamed-twice",
  });
});

test("the merge attributes of the files are honoured", async () => {
  const side = (log) => [{ "docs/.gitattributes": "log merge=union\n", "docs/log": log }];
  const merged = await merge(side("0\n"), side("0\n1\n"), side("0\n2\n"));
  expect([merged.files["docs/log"], merged.kinds]).toEqual(["0\n1\n2\n", {}]);
});

test("bytes on disk stay with their blob, and never hide merged text", async () => {
  const [ours, both] = [lines("a", { 1: "ours" }), lines("a", { 1: "ours", 9: "theirs" })];
  const merged = await merge(
    [{ text: lines("a"), big: lines("pointer"), clash: "pointer 0\n", stale: "1\n" }, { stale: "filtered 1" }],
    [
      { text: ours, big: lines("pointer", { 1: "new" }), clash: "pointer 1\n", stale: "1\n" },
      { text: crlf(ours), big: "large", clash: "ours", stale: "filtered 1" },
    ],
    [
      { text: lines("a", { 9: "theirs" }), big2: lines("pointer"), clash: "pointer 2\n", stale: "2\n" },
      { clash: "theirs" },
    ],
  );
  expect(merged.raw).toEqual({ text: crlf(both), big2: "large", clash: "ours" });
  expect(merged.files).toMatchObject({ text: both, clash: "pointer 1\n", stale: "2\n" });
  expect(merged.kinds).toEqual({ clash: "binary" });
});

test("files of nested repositories from both sides survive, and are merged", async () => {
  const merged = await merge(
    [{}, { "lib/both": lines("b"), "lib/clash": "0\n", "lib/kept": lines("k") }],
    [{}, { "lib/both": lines("b", { 1: "1" }), "lib/clash": "1\n", "lib/kept": GONE, "lib/a": "a", "lib/x": GONE }],
    [{}, { "lib/both": lines("b", { 9: "2" }), "lib/clash": "2\n", "lib/kept": lines("k", { 1: "2" }), "lib/b": "b" }],
  );
  expect(merged.raw).toEqual({
    "lib/a": "a",
    "lib/b": "b",
    "lib/both": lines("b", { 1: "1", 9: "2" }),
    "lib/clash": expect.stringMatching(/^<{7} here\n1\n={7}\n2\n/),
    "lib/kept": lines("k", { 1: "2" }),
    "lib/x": GONE,
  });
  expect(merged.kinds).toEqual({ "lib/clash": "both-edited", "lib/kept": "edited-and-deleted" });
});
