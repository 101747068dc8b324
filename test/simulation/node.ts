// A device made of the real sync, space and timeline code. Its database is a Map, and its trees are short texts
// whose packs, like git's thin ones, can be read only by whoever has what they were made against.
import { createHash } from "node:crypto";
import { Identity } from "../../src/crypto/identity.ts";
import { newSecret } from "../../src/crypto/keys.ts";
import { hash, randomHex } from "../../src/crypto/sodium.ts";
import { hashObject } from "../../src/git/objects/object-store.ts";
import { unattended } from "../../src/runtime/call.ts";
import { readDoor, spaceIn } from "../../src/space/door.ts";
import { Membership } from "../../src/space/membership.ts";
import { LocalObjects } from "../../src/sync/local-objects.ts";
import { Replica } from "../../src/sync/replica.ts";
import { SpaceSync } from "../../src/sync/space-sync.ts";
import { collectStore } from "../../src/sync/upkeep/collect.ts";

export const EMPTY = hashObject("sha1", "tree", Buffer.of());
export const oidOf = (text) => createHash("sha1").update(text).digest("hex");
const anchorOf = (name) => ({
  commit: oidOf(`commit ${name}`),
  tree: oidOf(name),
  pushed: null,
  subject: name,
  author: "",
  time: 0,
});

const codec = {
  async *thinPack({ trees }, { roots, from }) {
    const missing = [...roots, ...from].find((oid) => !trees.has(oid));
    if (missing) throw new Error(`cannot pack without ${missing}`);
    yield Buffer.from(JSON.stringify({ from, trees: roots.map((oid) => [oid, trees.get(oid)]) }));
  },
  async importPack({ trees }, stream) {
    const chunks = [];
    for await (const chunk of stream) chunks.push(chunk);
    const pack = JSON.parse(Buffer.concat(chunks).toString());
    if (!pack.from.every((oid) => trees.has(oid))) throw new Error("the pack's base is not here");
    for (const [oid, text] of pack.trees) trees.set(oid, text);
  },
  async checkDelivered({ trees }, { roots }) {
    if (!roots.every((oid) => trees.has(oid))) throw new Error("the pack is incomplete");
  },
};

function memoryDatabase(rows, isAlive) {
  return {
    get: async (key) => rows.get(key),
    async entries(prefix) {
      const found = [];
      for (const key of rows.keys()) if (key.startsWith(prefix)) found.push(key);
      return found.sort().map((key) => [key, rows.get(key)]);
    },
    async write(changes) {
      if (!isAlive()) throw new Error("the process was killed");
      for (const { key, value } of changes) value ? rows.set(key, value) : rows.delete(key);
    },
  };
}

export const copyOf = (disk) => ({ ...disk, rows: new Map(disk.rows), trees: new Map(disk.trees) });

export class Node {
  /** `connect(isAlive)` gives the store as one run of this device sees it. */
  constructor(name, connect, clock = { now: () => Date.now() }, disk = null) {
    Object.assign(this, { name, connect, clock });
    this.disk = disk ?? {
      identity: new Identity(newSecret()),
      copy: "0",
      rows: new Map(),
      trees: new Map([[EMPTY, ""]]),
    };
    this.#run();
  }

  get id() {
    return this.disk.identity.id;
  }

  get #holder() {
    return { identity: this.disk.identity, database: this.database, clock: this.clock };
  }

  async found({ personal = false } = {}) {
    const about = { name: personal ? "personal" : "team", personal, card: { device: this.name, user: this.name } };
    return this.#enter(await Membership.create(this.#holder, this.store, Membership.newId(), about));
  }

  invite(terms = {}) {
    return this.membership.invite(this.store, { person: null, role: "admin", expires: 8e15, ...terms });
  }

  async join(secret) {
    const space = await spaceIn(this.store);
    const [door, card] = [await readDoor(this.store, space, secret), { device: this.name, user: this.name }];
    return this.#enter(await Membership.join(this.#holder, this.store, space, door, secret, card));
  }

  /** Kills the run under way, and starts another on `disk`. */
  async restart(disk = this.disk) {
    this.disk = disk;
    this.#run();
    return this.#enter(await Membership.load(this.#holder, disk.credentials));
  }

  round(options) {
    return this.sync.round(unattended, options);
  }

  async collect(graceMs = 0) {
    return (await collectStore(this.sync, { graceMs, dryRun: false }, unattended)).garbage;
  }

  async begin(name = "work", about = {}) {
    const [id, anchor] = [randomHex(24), anchorOf("anchor")];
    const header = {
      id,
      name,
      project: "0".repeat(24),
      directory: "",
      format: "sha1",
      base: null,
      remote: null,
      time: 0,
      ...about,
    };
    await this.replica.commit([
      { document: id, facts: [{ type: "anchor", anchor, token: 0 }] },
      { document: "catalogue", facts: [{ type: "session", session: header }] },
    ]);
    return id;
  }

  record(session, edit) {
    const held = this.localObjects.hold((edit.uploads ?? []).flatMap(({ roots }) => roots));
    return this.replica.commit([{ ...edit, document: session }], held);
  }

  async save(session, text, parent = null, title = text) {
    const id = randomHex(24);
    const { anchor } = await this.replica.timeline(session);
    const { facts, uploads } = await this.#revision(session, { id, parent }, anchor, text, 0);
    const checkpoint = { type: "checkpoint", id, parent, title, time: 0, context: null, agent: null, mergedFrom: null };
    await this.record(session, { facts: [checkpoint, ...facts], uploads, texts: { [id]: `about ${title}` } });
    return id;
  }

  /** Moves the anchor, and gives some checkpoints a revision on it. */
  async update(session, name, token, checkpoints) {
    const anchor = anchorOf(name);
    await this.record(session, { facts: [{ type: "anchor", anchor, token }] });
    for (const checkpoint of checkpoints)
      await this.record(
        session,
        await this.#revision(session, checkpoint, anchor, `${checkpoint.id} on ${name}`, token),
      );
  }

  drop(session, checkpoints) {
    const id = randomHex(8);
    const time = Math.max(0, Math.round(this.clock.now()));
    return this.record(session, { facts: [{ type: "drop", id, checkpoints, time }] }).then(() => id);
  }

  /** The text of each revision of a checkpoint, fetched if need be. */
  async restore(session, id) {
    const texts = [];
    for (const { contents } of (await this.replica.timeline(session)).revisions(id))
      texts.push(await this.read(session, contents.files));
    return texts;
  }

  /** The text of one revision's tree, fetched if need be. */
  async read(session, files) {
    if (!(await this.localObjects.holds([files, EMPTY])))
      await this.sync.fetch(session, [files, EMPTY], (anchor) => this.#getAnchor(anchor), unattended);
    return this.disk.trees.get(files);
  }

  /** All that a person could see of the space. */
  async view() {
    const sessions = [];
    for (const { id, name } of (await this.replica.catalogue()).sessions()) {
      const timeline = await this.replica.timeline(id);
      const checkpoints = timeline.checkpoints().map((one) => ({ ...one, revisions: timeline.revisions(one.id) }));
      sessions.push({ id, name, anchor: timeline.anchor, labels: [...timeline.labels()], checkpoints });
    }
    return sessions;
  }

  async #revision(session, { id, parent }, anchor, text, token) {
    await this.#getAnchor(anchor);
    const before = parent && (await this.replica.timeline(session)).revision(parent, anchor);
    const [files, ground] = [oidOf(text), [anchor.tree, EMPTY]];
    this.disk.trees.set(files, text);
    return {
      facts: [{ type: "revision", checkpoint: id, anchor: anchor.commit, contents: { files, raw: EMPTY }, token }],
      uploads: [{ kind: "trees", roots: [files, EMPTY], parent: before ? [before.files, EMPTY] : ground, ground }],
    };
  }

  /** Anchors come from the git remote, which is always there. */
  #getAnchor({ tree, subject }) {
    this.disk.trees.set(tree, subject);
    return this.database.write(this.localObjects.hold([tree]));
  }

  #run() {
    const run = {};
    this.run = run;
    this.database = this.disk.database ?? memoryDatabase(this.disk.rows, () => this.run === run);
    this.store = this.connect(() => this.run === run);
  }

  #enter(membership) {
    const { database, clock, store, disk } = this;
    const localObjects = new LocalObjects({ emptyTree: EMPTY, trees: disk.trees }, database, "project");
    disk.credentials ??= membership.credentials;
    const replica = new Replica({ space: membership.id, device: this.id, database, clock, onChange() {} });
    const writer = hash(`${this.id}/${disk.copy}`).slice(0, 32);
    const wiring = { connect: () => ({ store, where: "memory" }), localObjectsOf: async () => localObjects, codec };
    const sync = new SpaceSync({ ...this.#holder, ...wiring, membership, replica, writer, manyLogs: this.manyLogs });
    return Object.assign(this, { membership, replica, localObjects, writer, sync });
  }
}
