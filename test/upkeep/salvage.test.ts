import { randomBytes } from "node:crypto";
import { chmodSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Audit, evict } from "../../src/git/objects/audit.ts";
import { ObjectStore } from "../../src/git/objects/object-store.ts";
import { copyPack } from "../../src/git/packs/packs.ts";
import { Git } from "../../src/git/process/git.ts";
import { Pack } from "../health/member.ts";
import { scratch } from "../support/scratch.ts";

test.for([
  ["its first object", (pack) => pack.entries[0].length >> 1, 1],
  ["the length of its first block", () => 18, 1],
  ["its checksum", () => -1, 0],
])("a repair keeps the good objects of a pack with damage in %s", async ([, place, lost]) => {
  const store = await ObjectStore.open(new Git(process.env), scratch(), "sha1");
  onTestFinished(() => store.close());
  const pack = new Pack();
  const oids = Array.from({ length: 5 }, () => pack.add("blob", randomBytes(500)));
  await copyPack(store, pack.bytes());
  const folder = join(store.objects, "pack");
  const file = join(
    folder,
    readdirSync(folder).find((name) => name.endsWith(".pack")),
  );
  const bytes = readFileSync(file);
  chmodSync(file, 0o600);
  writeFileSync(file, bytes.with(place(pack), bytes.at(place(pack)) ^ 0xff));

  await evict(store, []);
  const audit = new Audit(store);
  expect(await Promise.all(oids.map((oid) => audit.isWhole(oid, "blob")))).toEqual(oids.map((_, at) => at >= lost));
});
