import { execFileSync } from "node:child_process";
import { Identity } from "../../src/crypto/identity.ts";
import { fromPhrase } from "../../src/crypto/phrase.ts";
import { Chain, memberKey } from "../../src/space/chain.ts";
import { Cipher } from "../../src/space/cipher.ts";
import { readDoor, spaceIn } from "../../src/space/door.ts";
import { cipherFor } from "../../src/space/epochs.ts";
import { fromBase64 } from "../../src/text/json.ts";

/**
 * All that a member could learn from a store, as one text: every log entry and head opened, every update
 * decoded, and every pack unpacked into `clone`, which must have the anchor. Each pack must fit in one blob.
 */
export async function decryptStore(store, phrase, clone) {
  const [secret, space] = [fromPhrase(phrase), await spaceIn(store)];
  const door = await readDoor(store, space, secret);
  const chain = new Chain(new Cipher(space, [fromBase64(door.chainKey)]), door.first);
  for (const n of (await store.list("members/")).keys()) chain.check(await store.get(memberKey(n)))();
  const cipher = cipherFor(chain, new Identity(secret));
  const opened = async (prefix) =>
    Promise.all((await store.list(prefix)).map(async ({ key }) => Buffer.from(cipher.open(key, await store.get(key)))));

  const texts = [...(await opened("log/")), ...(await opened("heads/"))].map((plain) => plain.toString("latin1"));
  const updates = texts.flatMap((text) =>
    [...text.matchAll(/(?<=\n\[.*)"([\w-]+)"/g)].map(([, data]) => Buffer.from(data, "base64url").toString("latin1")),
  );

  const git = (args, input) => execFileSync("git", args, { cwd: clone, input, stdio: "pipe", maxBuffer: 2 ** 30 });
  const unpacks = (pack) => {
    try {
      return git(["unpack-objects", "-q"], pack) !== null;
    } catch {
      return false;
    }
  };
  for (let packs = (await opened("blobs/")).map((salted) => salted.subarray(4)); packs.length > 0; ) {
    const waiting = packs.filter((pack) => !unpacks(pack));
    if (waiting.length === packs.length)
      throw new Error("a pack builds on an object that is neither in the store nor in the anchor");
    packs = waiting;
  }
  return [...texts, ...updates, git(["cat-file", "--batch", "--batch-all-objects"]).toString("latin1")].join("\n");
}
