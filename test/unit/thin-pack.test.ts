import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { ObjectStore } from "../../src/git/objects/object-store.ts";
import { ObjectWriter } from "../../src/git/objects/object-writer.ts";
import { FILE } from "../../src/git/objects/tree-format.ts";
import { editTree } from "../../src/git/objects/trees.ts";
import { importPack } from "../../src/git/packs/packs.ts";
import { thinPack } from "../../src/git/packs/thin-pack.ts";
import { Git } from "../../src/git/process/git.ts";
import { scratch } from "../support/scratch.ts";

async function withFile(store, bytes) {
  const writer = new ObjectWriter(store);
  const oid = await writer.add("blob", bytes);
  const root = await editTree(writer, store.emptyTree, new Map([["a/b/file", { mode: FILE, oid }]]));
  await writer.flush();
  return { root, oid };
}

test.for(["sha1", "sha256"])("git reads back a small edit that was packed without it (%s)", async (format) => {
  const [sender, receiver] = await Promise.all(
    [1, 2].map(() => ObjectStore.open(new Git(process.env), join(scratch(), "store"), format)),
  );
  onTestFinished(() => Promise.all([sender, receiver].map((store) => store.journal.empty().then(() => store.close()))));
  const started = vi.spyOn(sender.git, "output");
  // Git's copy instruction leaves out the bytes of a number that are zero.
  const length = fc.oneof(fc.constantFrom(0, 1, 255, 256, 65_535, 65_536, 65_537), fc.nat(200_000));
  const middle = fc.uint8Array({ maxLength: 400, size: "max" });
  let round = 0;
  await fc.assert(
    fc.asyncProperty(length, middle, middle, length, async (start, removed, added, end) => {
      const [first, last] = [Buffer.alloc(start, `${++round} start`), Buffer.alloc(end, `${round} end`)];
      const [old, bytes] = [removed, added].map((part) => Buffer.concat([first, part, last]));
      const [before, after] = [await withFile(sender, old), await withFile(sender, bytes)];
      await withFile(receiver, old);
      const pack = [];
      for await (const chunk of thinPack(sender, { roots: [after.root], from: [before.root] })) pack.push(chunk);
      expect(Buffer.concat(pack).length).toBeLessThan(added.length + 500);
      await importPack(receiver, pack);
      expect((await receiver.read(after.oid, "blob")).equals(bytes)).toBe(true);
      expect(await receiver.has(after.root)).toBe(true);
    }),
    { seed: 20261221, numRuns: 20 },
  );
  expect(started).not.toHaveBeenCalled();
});
