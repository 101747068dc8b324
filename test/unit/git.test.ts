import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { IndexListing } from "../../src/git/objects/index-file.ts";
import { ObjectStore } from "../../src/git/objects/object-store.ts";
import { ObjectWriter } from "../../src/git/objects/object-writer.ts";
import { isSafePath, toRepoPath } from "../../src/git/objects/path.ts";
import { EXECUTABLE, FILE, formatTree, parseTree, SYMLINK, TREE } from "../../src/git/objects/tree-format.ts";
import { Git } from "../../src/git/process/git.ts";
import { withoutCredentials } from "../../src/git/repository/repository.ts";
import { scratch } from "../support/scratch.ts";
import { git } from "../support/world.ts";

const seed = 20261221;
const OID = "ab".repeat(20);

test.for(["sha1", "sha256"])("git accepts the loose objects and packs written for a %s store", async (format) => {
  const store = await ObjectStore.open(new Git(process.env), join(scratch(), "store"), format);
  onTestFinished(() => store.close());
  for (const count of [3, 280]) {
    const writer = new ObjectWriter(store);
    const blobs = Array.from({ length: count }, (_, n) => Buffer.alloc(n * n + count, `${count}-${n}.`));
    const entries = new Map();
    for (const [n, bytes] of blobs.entries())
      entries.set(`f${n}`, { mode: FILE, oid: await writer.add("blob", bytes) });
    entries.set("f", { mode: TREE, oid: await writer.addTree(new Map(entries)) }).set("f-", entries.get("f1"));
    await writer.addTree(entries);
    await writer.flush();
    expect(await store.read(entries.get(`f${count - 1}`).oid, "blob")).toEqual(blobs.at(-1));
  }
  git(store.path, "fsck", "--full", "--strict");
  expect(git(store.path, "count-objects", "-v")).toMatch(/^count: 5\n.*\nin-pack: 282\npacks: 1\n/);
});

test("any tree is read back as written, and any bytes are either a tree or refused by name", () => {
  const name = fc
    .uint8Array({ minLength: 1, min: 1 })
    .map((bytes) => Buffer.from(bytes).toString("latin1").replaceAll("/", "_"));
  const entry = fc.record(
    { mode: fc.constantFrom(FILE, EXECUTABLE, SYMLINK, TREE), oid: fc.constant(OID) },
    { noNullPrototype: true },
  );
  const trees = fc.array(fc.tuple(name, entry)).map((rows) => new Map(rows));
  fc.assert(
    fc.property(trees, (tree) => void expect(parseTree(OID, formatTree(tree))).toEqual(tree)),
    { seed },
  );
  fc.assert(
    fc.property(trees, fc.nat(), fc.uint8Array(), (tree, at, junk) => {
      const bytes = formatTree(tree);
      try {
        for (const key of parseTree(OID, Buffer.concat([bytes.subarray(0, at % (bytes.length + 1)), junk])).keys())
          expect(key).toMatch(/^[^/\0]+$/);
      } catch (error) {
        expect(error.code).toBe("bad-tree");
      }
    }),
    { seed, numRuns: 500 },
  );
});

test("no spelling of .git, and no way out of the workspace, is a safe path", () => {
  const unsafe = [
    "..",
    "a/../b",
    "/etc",
    "a//b",
    ".git",
    "a/.GiT/config",
    ".git.",
    ".git ",
    "GIT~1/x",
    ".git::$INDEX_ALLOCATION",
    ".g\u200cit",
    "a\\.git",
  ];
  for (const path of unsafe) expect(isSafePath(toRepoPath(path)), path).toBe(false);
  for (const path of [".gitignore", ".github/x", "a.git", "...", "git~2"]) expect(isSafePath(path), path).toBe(true);
});

test.for([
  ["https://me:token@example.com/a.git", "https://example.com/a.git"],
  ["https://to@ken@example.com/a.git?access_token=x", "https://example.com/a.git"],
  ["ssh://git:password@example.com/a.git", "ssh://git@example.com/a.git"],
  ["git@example.com:a/b.git", "git@example.com:a/b.git"],
])("the remote %s is recorded as %s", ([url, recorded]) => {
  expect(withoutCredentials(url)).toBe(recorded);
});

test("an index listing answers as a set of its paths would", () => {
  const name = fc.constantFrom("a", "a-b", "a.b", "a0", "b", "x\ta", "\xe9");
  const path = fc.array(name, { minLength: 1, maxLength: 3 }).map((names) => names.join("/"));
  const paths = fc.uniqueArray(path, { maxLength: 30 }).map((all) => all.sort());
  const listing = (all) => new IndexListing(all.map((one) => `H 100644 ${OID} 0\t${one}\0`).join(""));
  fc.assert(
    fc.property(paths, paths, path, (ours, theirs, asked) => {
      expect(listing(ours).hasFile(asked)).toBe(ours.includes(asked));
      expect(listing(ours).hasDirectory(asked)).toBe(ours.some((one) => one.startsWith(`${asked}/`)));
      expect(listing(ours).named("a")).toEqual(ours.filter((one) => one.split("/").at(-1) === "a"));
      expect(listing(ours).differences(listing(theirs))).toEqual([
        ...ours.filter((one) => !theirs.includes(one)),
        ...theirs.filter((one) => !ours.includes(one)),
      ]);
    }),
    { seed, numRuns: 300 },
  );
});
