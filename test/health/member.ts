// A member of a space who signs and sends whatever the test makes, which no real save would.
import { createHash, randomBytes } from "node:crypto";
import { join } from "node:path";
import { deflateSync } from "node:zlib";
import { onTestFinished } from "vitest";
import { loadIdentity } from "../../daemon/machine/home.ts";
import { openDatabase } from "../../daemon/machine/level.ts";
import { Git } from "../../src/git/process/git.ts";
import { unattended } from "../../src/runtime/call.ts";
import { systemClock } from "../../src/runtime/clock.ts";
import { thisThread } from "../../src/runtime/threads.ts";
import { Device } from "../../src/session/core/device.ts";
import { Session } from "../../src/session/core/session.ts";
import { openStore } from "../../src/store/open.ts";
import { BlobUpload } from "../../src/sync/blobs.ts";

export const EMPTY = "4b825dc642cb6eb9a060e54bf8d69288fbee4904";
const TYPES = { commit: 1, tree: 2, blob: 3, delta: 7 };

/** Seven bits a byte, lowest first; the first byte may hold fewer, under `tag`. */
export function varint(size, bits = 7, tag = 0) {
  const bytes = [tag | (size % 2 ** bits)];
  for (let rest = Math.floor(size / 2 ** bits); rest > 0; rest = Math.floor(rest / 128)) bytes.push(rest % 128);
  return Buffer.from(bytes.map((byte, at) => (at < bytes.length - 1 ? byte | 0x80 : byte)));
}

/** Builds a git pack object by object, with no checks. */
export class Pack {
  entries = [];

  entry(type, bytes, { size = bytes.length, base = "" } = {}) {
    this.entries.push(Buffer.concat([varint(size, 4, TYPES[type] << 4), Buffer.from(base, "hex"), deflateSync(bytes)]));
  }

  add(type, content) {
    const bytes = Buffer.from(content);
    this.entry(type, bytes);
    return createHash("sha1").update(`${type} ${bytes.length}\0`).update(bytes).digest("hex");
  }

  /** From `[mode, name, oid]` rows. */
  rows(rows) {
    const row = ([mode, name, oid]) => [Buffer.from(`${mode} ${name}\0`), Buffer.from(oid, "hex")];
    return this.add("tree", Buffer.concat(rows.flatMap(row)));
  }

  /** From `{ name: "text" | "-> target" | { … } }`. */
  tree(files) {
    const row = ([name, value]) => {
      if (typeof value !== "string") return ["40000", name, this.tree(value)];
      return [value.startsWith("-> ") ? "120000" : "100644", name, this.add("blob", value.replace(/^-> /, ""))];
    };
    const key = ([mode, name]) => Buffer.from(mode === "40000" ? `${name}/` : name);
    return this.rows(
      Object.entries(files)
        .map(row)
        .sort((a, b) => Buffer.compare(key(a), key(b))),
    );
  }

  /** A tree of `width ** depth` copies of one entry. */
  repeated([mode, oid], width, depth) {
    const names = Array.from({ length: width }, (_, n) => `n${String(n).padStart(4, "0")}`);
    let tree = oid;
    for (let level = 0; level < depth; level++)
      tree = this.rows(names.map((name) => [level ? "40000" : mode, name, tree]));
    return tree;
  }

  commit(tree, parent) {
    const who = "Member <member@example.com> 1700000000 +0000";
    return this.add(
      "commit",
      `tree ${tree}\n${parent ? `parent ${parent}\n` : ""}author ${who}\ncommitter ${who}\n\nx\n`,
    );
  }

  bytes(count = this.entries.length) {
    const header = Buffer.from("PACK\0\0\0\x02\0\0\0\0");
    header.writeUInt32BE(count, 8);
    const body = Buffer.concat([header, ...this.entries]);
    return Buffer.concat([body, createHash("sha1").update(body).digest()]);
  }
}

/** Stops a test device's daemon, and uses its home in this process. `name` is a session that it has saved. */
export async function asMember(testDevice, name) {
  await testDevice.stop();
  const { home, env, userHome } = testDevice;
  const database = await openDatabase(join(home, "state"));
  const machine = { name: "member", user: "member", home: userHome };
  const options = { home, database, clock: systemClock, git: new Git(env), openStore, threads: thisThread, machine };
  const device = await Device.open({ ...options, features: [], ...(await loadIdentity(home)) });
  onTestFinished(() => device.close().then(() => database.close()));
  const honest = await Session.find(device, name);
  const { space } = honest;
  const newId = () => randomBytes(12).toString("hex");
  const send = async (pack) => {
    const route = await space.sync.parcelContext(honest.id, unattended);
    return (await new BlobUpload(route, new Set()).add([pack instanceof Pack ? pack.bytes() : pack])).stored;
  };

  return {
    anchor: honest.anchor,
    /** Adds a checkpoint to the honest session, and returns its id. */
    async checkpoint(pack, { files, raw = EMPTY }) {
      const [id, { commit, tree }] = [newId(), honest.anchor];
      const about = { parent: null, title: "sent", time: 0, context: null, agent: null, mergedFrom: null };
      const facts = [
        { type: "checkpoint", id, ...about },
        { type: "revision", checkpoint: id, anchor: commit ?? tree, contents: { files, raw }, token: 0 },
        { type: "parcel", roots: [files, raw], from: [tree, EMPTY], depth: 1, blobs: await send(pack) },
      ];
      await honest.record({ facts });
      return id;
    },
    /** Starts a session with no checkpoint, of the same project, and returns its id. */
    async session({ remote = honest.header.remote, anchor, pack, from = null }) {
      const id = newId();
      const facts = [{ type: "anchor", anchor: { ...honest.anchor, ...anchor }, token: 0 }];
      if (pack) facts.push({ type: "anchor-parcel", commit: anchor.commit, from, blobs: await send(pack) });
      await space.replica.commit([
        { document: id, facts },
        { document: "catalogue", facts: [{ type: "session", session: { ...honest.header, id, name: id, remote } }] },
      ]);
      return id;
    },
    async push() {
      const [problem] = await space.sync.round(unattended, { thorough: true });
      if (problem) throw problem;
    },
  };
}
