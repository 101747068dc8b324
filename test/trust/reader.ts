// Reads a folder store with a recovery phrase's secret, going only by docs/format.md. It checks signatures and hashes,
// and leaves out the rules on who may change the chain.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import sodium from "libsodium-wrappers";
import * as Y from "yjs";

await sodium.ready;

const hex = (bytes) => Buffer.from(bytes).toString("hex");
const bytesOf = (text) => Buffer.from(text, "base64url");
const concat = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const hash = (data, key = null) => hex(sodium.crypto_generichash(32, data, key));
export const derive = (secret, n) => sodium.crypto_kdf_derive_from_key(32, n, "waymark1", secret);

export function unseal(space, secrets, name, envelope) {
  assert.equal(envelope[0], 1);
  const key = derive(secrets[envelope.readUInt32BE(1)], 1);
  const data = concat(`waymark\0${space}\0${name}\0`, envelope.subarray(0, 5));
  const padded = sodium.crypto_aead_xchacha20poly1305_ietf_decrypt(
    null,
    envelope.subarray(29),
    data,
    envelope.subarray(5, 29),
    key,
  );
  return Buffer.from(padded.subarray(0, padded.lastIndexOf(0x80)));
}

export function readStore(root, secret) {
  const get = (key) => (existsSync(join(root, key)) ? readFileSync(join(root, key)) : null);
  const { version, space } = JSON.parse(get("format"));
  assert.ok(version === 1 || version === 2);
  const idOf = (keys) => hash(keys.sign + keys.box).slice(0, 32);
  const keys = {};
  const signed = (secrets, name, envelope, signerOf) =>
    verified(name, unseal(space, secrets, name, envelope), signerOf);
  const verified = (name, plain, signerOf) => {
    const end = plain.indexOf("\n", 64);
    const body = JSON.parse(plain.subarray(64, end));
    const message = concat(`waymark1\0${space}/${name}\0`, plain.subarray(64, end));
    assert.ok(
      sodium.crypto_sign_verify_detached(plain.subarray(0, 64), message, Buffer.from(signerOf(body).sign, "hex")),
    );
    return { ...body, own: hash(plain.subarray(0, end)), attachment: plain.subarray(end + 1) };
  };

  const doorName = `doors/${hex(derive(secret, 5)).slice(0, 32)}`;
  const door = JSON.parse(unseal(space, [derive(secret, 6)], doorName, get(doorName)));
  const chain = [];
  for (let n = 0, epoch = 0; get(`members/${n}`); n++) {
    const entry = signed(
      [bytesOf(door.chainKey)],
      `members/${n}`,
      get(`members/${n}`),
      ({ by, action }) => keys[by] ?? action.keys,
    );
    assert.equal(n === 0 ? entry.own : entry.prev, n === 0 ? door.first : chain.at(-1).own);
    if (entry.action.keys) keys[idOf(entry.action.keys)] = entry.action.keys;
    if (entry.previous) epoch++;
    chain.push({ ...entry, epoch });
  }
  const box = sodium.crypto_box_seed_keypair(derive(secret, 4));
  const me = idOf({ sign: hex(sodium.crypto_sign_seed_keypair(derive(secret, 3)).publicKey), box: hex(box.publicKey) });
  const granted = chain.findLast(({ grants }) => grants[me]);
  const secrets = {
    [granted.epoch]: sodium.crypto_box_seal_open(bytesOf(granted.grants[me]), box.publicKey, box.privateKey),
  };
  for (const { previous, epoch } of chain.toReversed())
    if (previous) secrets[epoch - 1] = unseal(space, secrets, `epoch/${epoch}`, bytesOf(previous));

  const actions = (type) => chain.map(({ action }) => action).filter((action) => action.type === type);
  assert.ok(version === 2 || actions("erase-request").length === 0);
  const erased = actions("erase").map(({ session }) => session);
  const byDevice = ({ device }) => keys[device];
  const goals = actions("revoke").flatMap(({ pins }) => Object.entries(pins));
  for (const writer of readdirSync(join(root, "heads"))) {
    const head = signed(secrets, `heads/${writer}`, get(`heads/${writer}`), byDevice);
    if (!actions("revoke").some(({ device }) => device === head.device)) goals.push([writer, head]);
  }
  const entryOf = (writer, seq) => {
    for (const length of [4096, 256, 16]) {
      const first = seq - ((seq - 1) % length);
      let segment = get(`log/${writer}/${first}-${first + length - 1}`);
      for (let skip = seq - first; segment && skip > 0; skip--) segment = segment.subarray(4 + segment.readUInt32BE());
      if (segment) return segment.subarray(4, 4 + segment.readUInt32BE());
    }
    return get(`log/${writer}/${seq}`);
  };
  const [logs, documents, relays] = [{}, {}, new Set()];
  for (const [writer, goal] of goals) {
    logs[writer] ??= [""];
    for (const hashes = logs[writer]; hashes.length <= goal.seq && entryOf(writer, hashes.length); ) {
      const entry = signed(secrets, `log/${writer}/${hashes.length}`, entryOf(writer, hashes.length), byDevice);
      assert.equal(entry.prev, hashes.at(-1));
      hashes.push(entry.own);
      goals.push(...Object.entries(entry.seen));
      const { relayed } = entry;
      const original =
        relayed && verified(`log/${relayed.writer}/${relayed.seq}`, concat(bytesOf(relayed.signed), "\n"), byDevice);
      if (original) relays.add(original.own);
      for (const [at, { document, about, digest }] of (original ?? entry).updates.entries()) {
        if (erased.includes(document === "catalogue" ? about : document)) continue;
        const update = bytesOf(JSON.parse(entry.attachment)[at]);
        assert.equal(hash(update), digest);
        documents[document] ??= new Y.Doc();
        Y.applyUpdate(documents[document], update);
      }
    }
  }
  for (const [writer, { seq, hash }] of goals) assert.ok(logs[writer][seq] === hash || relays.has(hash));

  const facts = (document, type) =>
    [...documents[document].getMap("facts")]
      .sort(([a, one], [b, other]) => one.seq - other.seq || (a < b ? -1 : 1))
      .flatMap(([, fact]) => (fact.type === type ? [fact] : []));
  const blob = (address) => {
    const envelope = get(`blobs/${address}`);
    const plain = unseal(space, secrets, `blobs/${address}`, envelope);
    assert.equal(hash(plain, derive(secrets[envelope.readUInt32BE(1)], 2)), address);
    return plain.subarray(4);
  };
  const retired = new Set(facts("catalogue", "retire").flatMap(({ blobs }) => blobs));
  return {
    facts,
    description(session, checkpoint) {
      const doc = new Y.Doc();
      for (const { name, update } of facts(session, "text"))
        if (name === checkpoint) Y.applyUpdate(doc, bytesOf(update));
      return doc.getText("text").toString();
    },
    /** Puts a checkpoint's objects into a git repository, and returns its `files` tree. */
    fetch(session, checkpoint, repository) {
      const { contents } = facts(session, "revision").findLast((revision) => revision.checkpoint === checkpoint);
      const [parcels, anchors] = ["parcel", "anchor-parcel"].map((type) =>
        facts(session, type).filter(({ blobs }) => !blobs.some((address) => retired.has(address))),
      );
      const packs = [];
      for (let roots = [contents.files, contents.raw]; roots; roots = packs[0]?.from)
        packs.unshift(parcels.find((parcel) => parcel.roots.join() === roots.join()));
      for (const { blobs } of [...anchors, ...packs.slice(1)])
        execFileSync("git", ["index-pack", "--stdin", "--fix-thin"], {
          cwd: repository,
          input: concat(...blobs.map(blob)),
        });
      return contents.files;
    },
    /** Every object that is sealed with the space's keys, opened. */
    *plainTexts() {
      for (const [writer, hashes] of Object.entries(logs)) {
        for (const name of readdirSync(join(root, "log", writer))) {
          const [first, last] = name.split("-").map(Number);
          for (let seq = first; seq <= (last ?? first) && seq < hashes.length; seq++) {
            const envelope = last ? entryOf(writer, seq) : get(`log/${writer}/${seq}`);
            const { attachment } = signed(secrets, `log/${writer}/${seq}`, envelope, byDevice);
            for (const update of JSON.parse(attachment)) if (update) yield bytesOf(update);
          }
        }
      }
      for (const address of readdirSync(join(root, "blobs"))) yield blob(address);
    },
  };
}
