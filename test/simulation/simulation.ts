// One seed decides the ids, the work, the faults, and the order in which the store serves every request.
import assert from "node:assert/strict";
import { sodium } from "../../src/crypto/sodium.ts";
import { WaymarkError } from "../../src/domain/errors.ts";
import { intercept } from "../../src/store/contract/intercept.ts";
import { memoryStore } from "../support/memory-store.ts";
import { copyOf, Node, oidOf } from "./node.ts";

const STEPS = 90;
const DAY = 86_400_000;
const GRACE = 14 * DAY;
const settled = () => new Promise((resolve) => setImmediate(resolve));

function generator(seed) {
  let state = Math.imul(seed, 0x9e3779b1);
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    const mixed = Math.imul(state ^ (state >>> 15), state | 1);
    const more = mixed ^ (mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61));
    return ((more ^ (more >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** Throws if the devices end up apart, or if anything acknowledged is lost. Returns what happened, by kind. */
export async function simulate(seed) {
  const random = generator(seed);
  const real = sodium.randombytes_buf;
  sodium.randombytes_buf = (length) => Uint8Array.from({ length }, () => random() * 256);
  // Every device checks every signature, which would take a fifth of the time. The same question has the same answer.
  const [check, answers] = [sodium.crypto_sign_verify_detached, new Map()];
  sodium.crypto_sign_verify_detached = (signature, message, key) => {
    const question = Buffer.concat([signature, key, message]).toString("latin1");
    if (!answers.has(question)) answers.set(question, check(signature, message, key));
    return answers.get(question);
  };
  try {
    return await new Simulation(random, seed).run();
  } finally {
    sodium.randombytes_buf = real;
    sodium.crypto_sign_verify_detached = check;
  }
}

class Simulation {
  time = 1000 * DAY;
  store = memoryStore({ now: () => this.time });
  /** While false, requests are served at once and without fault. */
  rough = false;
  waiting = [];
  nodes = [];
  tasks = new Set();
  /**
   * Each revision that a save or an update acknowledged. It is `synced` once a round that began later has ended well,
   * and `stored` if nobody had dropped its checkpoint by then. `holders` are the disks that owe the store its files.
   */
  revisions = [];
  /** Each checkpoint's author, when it was first dropped by the true time, and whether a collection was free to take it. */
  checkpoints = new Map();
  /** Each device's person and role. */
  members = new Map();
  counts = {};
  unexpected = [];

  constructor(random, seed) {
    this.seed = seed;
    this.random = random;
    this.faultRate = [0, 0.01, 0.04][Math.floor(random() * 3)];
  }

  pick = (items) => items[Math.floor(this.random() * items.length)];
  skew = () => (this.random() - 0.5) * 400 * DAY;
  count = (what, by = 1) => Object.assign(this.counts, { [what]: (this.counts[what] ?? 0) + by });

  node(name, disk) {
    const connect = (isAlive) =>
      intercept(this.store, async (_, send) => {
        const fail = (code) => Promise.reject(new WaymarkError(code, "simulated", "try again"));
        if (!this.rough) return isAlive() ? send() : fail("store-closed");
        if (!isAlive() || node.cutOff) return fail("store-unreachable");
        await new Promise((resolve) => this.waiting.push({ node, resolve }));
        const luck = this.rough ? this.random() / this.faultRate : 1;
        if (luck < 1) this.count("faults");
        if (luck < 0.5) return fail(luck < 0.25 ? "store-failed" : "store-throttled");
        const reply = await send();
        return luck < 1 ? fail("store-unreachable") : reply;
      });
    const node = new Node(name, connect, { now: () => this.time + node.skew }, disk);
    // Every other seed announces its writers, as a large space does.
    if (this.seed % 2 === 0) node.manyLogs = 2;
    return Object.assign(node, { skew: this.skew() });
  }

  /** Serves some waiting requests, in any order. A sleeping device's requests hang. */
  async serve(most) {
    for (let served = 0; served < most; served++) {
      await settled();
      const request = this.pick(this.waiting.filter(({ node }) => !node.asleep));
      if (!request) return;
      this.waiting.splice(this.waiting.indexOf(request), 1);
      request.resolve();
    }
    await settled();
  }

  /** Work that needs the store runs beside everything else. It may fail, but only for a reason that was simulated. */
  spawn(node, work) {
    const { run } = node;
    if (node.busy === run) return;
    node.busy = run;
    const task = work()
      .catch((error) => {
        if (node.run === run && !/^(store-|revoked|not-allowed|sync-busy|not-uploaded)/.test(error.code))
          this.unexpected.push(error);
      })
      .finally(() => {
        this.tasks.delete(task);
        if (node.busy === run) node.busy = null;
      });
    this.tasks.add(task);
  }

  async sync(node, options) {
    const mine = this.revisions.filter(({ disk }) => disk === node.disk);
    const [problem] = await node.round(options);
    if (problem) throw problem;
    for (const revision of mine) {
      revision.synced = true;
      revision.stored ||= this.checkpoints.get(revision.id).dropped === null;
    }
  }

  /** Runs a collection, and notes which checkpoints it had the right to take. No device's clock has a say in that. */
  async collect(node, graceMs) {
    const { role, person } = this.members.get(node.id);
    const garbage = await node.collect(graceMs).finally(() => {
      for (const checkpoint of this.checkpoints.values()) {
        const grace = role === "admin" || person === checkpoint.author ? graceMs : Math.max(graceMs, GRACE);
        checkpoint.collectable ||= checkpoint.dropped !== null && this.time - checkpoint.dropped >= grace;
      }
    });
    this.count("collected", Object.values(garbage).flat().length);
  }

  async step(n) {
    const node = this.pick(this.nodes);
    const session = this.pick((await node.replica.catalogue()).sessions())?.id ?? (await node.begin());
    const timeline = await node.replica.timeline(session);
    const all = timeline.checkpoints();
    const some = this.random() < 0.7 ? all.at(-1) : this.pick(all);
    const acknowledge = (id, text, isSave) =>
      this.revisions.push({ session, id, text, isSave, disk: node.disk, device: node.id, holders: [node.disk] });
    const save = async () => {
      // Equal files come up again, as after a revert.
      const text = this.random() < 0.15 ? `common ${this.pick([1, 2, 3])}` : `files ${n}`;
      const id = await node.save(session, text, some?.id ?? null);
      this.checkpoints.set(id, { author: this.members.get(node.id).person, dropped: null, collectable: false });
      acknowledge(id, text, true);
      this.count("saves");
    };
    const update = async () => {
      const replayed = all.slice(0, this.random() * 5);
      await node.update(session, `anchor ${n}`, n, replayed);
      for (const { id } of replayed) acknowledge(id, `${id} on anchor ${n}`, false);
    };
    const work = () =>
      this.spawn(node, async () => {
        const { run } = node;
        if (some && this.random() < 0.7) await node.restore(session, some.id);
        if (node.run === run) await save();
        if (node.run === run && this.random() < 0.7) await this.sync(node);
      });
    const drop = async () => {
      const ids = all.filter(({ id }) => [...timeline.line(id)].some((up) => up.id === some.id)).map(({ id }) => id);
      await node.drop(session, ids);
      for (const id of ids) this.checkpoints.get(id).dropped ??= this.time;
    };
    const undrop = async () => {
      const { id: drop, checkpoints } = this.pick(timeline.standingDrops());
      await node.record(session, { facts: [{ type: "undrop", drop }] });
      for (const { id, text, holders } of this.revisions.filter(({ id }) => checkpoints.includes(id))) {
        const known = timeline.revisions(id).find(({ contents }) => contents.files === oidOf(text));
        if (known && (await node.localObjects.holds([oidOf(text), known.anchor.tree]))) holders.push(node.disk);
      }
      this.count("undrops");
    };
    const actions = [
      [12, save],
      [20, work],
      [24, () => this.spawn(node, () => this.sync(node, { byAnnouncements: true }))],
      [2, () => node.begin(`session ${n}`)],
      [7, () => some && drop()],
      [3, () => timeline.standingDrops().length > 0 && undrop()],
      [2, update],
      [4, () => some && node.record(session, { texts: { [some.id]: `${some.description.slice(2)} ${n}` } })],
      [
        2,
        () =>
          some &&
          node.record(session, {
            facts: [
              { type: "title", checkpoint: some.id, title: `title ${n}` },
              { type: "label", label: "best", checkpoint: some.id },
            ],
          }),
      ],
      [7, () => this.spawn(node, () => this.collect(node, this.pick([0, 0, GRACE])))],
      [3, () => this.revoke(node)],
      [2, () => Object.assign(node, { cutOff: !node.cutOff })],
      [2, () => Object.assign(node, { asleep: !node.asleep })],
      [3, () => Object.assign(this.pick(this.nodes), { cutOff: false, asleep: false })],
      [2, () => Object.assign(this, { time: this.time + this.random() * 90 * DAY })],
      [2, () => Object.assign(node, { skew: this.skew() })],
      [3, () => this.count("restarts") && node.restart()],
      [2, () => Object.assign(node, { backup: copyOf(node.disk) })],
      [2, () => node.backup && this.restoreBackup(node)],
      [1, () => this.nodes.length < 7 && this.clone(node, n)],
    ];
    let roll = this.random() * actions.reduce((sum, [weight]) => sum + weight, 0);
    for (const [weight, act] of actions) {
      roll -= weight;
      if (roll < 0) return act();
    }
  }

  revoke(node) {
    const target = this.pick(this.nodes.slice(2));
    if ([node, ...this.nodes.slice(0, 2)].some(({ id }) => id === target.id)) return;
    this.spawn(node, async () => {
      const { sync } = node;
      await node.round({ push: false });
      // Others may go on reading the target, and building on it, long after its logs were pinned.
      node.asleep = this.rough && this.random() < 0.6;
      await sync.revoke(target.id);
      this.count("revocations");
    });
  }

  /** What was saved since the backup and never sent is gone with the old disk. */
  async restoreBackup(node) {
    this.count("backups restored");
    await node.restart({ ...copyOf(node.backup), copy: this.pick([node.disk.copy, `restored ${this.random()}`]) });
  }

  /** A copied home gets a log of its own. A cloned disk does not. */
  async clone(node, n) {
    const disk = { ...copyOf(node.disk), copy: this.pick([node.disk.copy, `copy ${n}`]) };
    this.count("clones");
    this.nodes.push(await this.node(`${node.name} again`, disk).restart());
  }

  async run() {
    const founder = await this.node("0").found();
    this.nodes.push(founder);
    this.members.set(founder.id, { person: founder.id, role: "admin" });
    for (const name of "1234") {
      // One device in four is a further device of somebody who has joined already.
      const owner = this.random() < 0.25 ? this.members.get(this.pick(this.nodes).id) : null;
      const terms = owner ?? { person: null, role: this.pick(["admin", "member"]) };
      const node = await this.node(name).join(await founder.invite(terms));
      this.members.set(node.id, { person: terms.person ?? node.id, role: terms.role });
      this.nodes.push(node);
    }
    const session = await founder.begin();
    // A log that is about to fill its first segment.
    for (let entry = this.pick([0, 0, 12]); entry > 0; entry--) {
      await founder.record(session, { facts: [{ type: "label", label: "none", checkpoint: null }] });
      await founder.round();
    }
    for (const node of this.nodes) await node.round();

    for (const node of this.nodes) node.backup = copyOf(node.disk);
    this.rough = true;
    for (let n = 1; n <= STEPS; n++) {
      await this.step(n);
      await this.serve(this.pick([0, 3, 10, 40]));
    }
    this.rough = false;
    for (const { resolve } of this.waiting) resolve();
    await Promise.all(this.tasks);
    assert.deepEqual(this.unexpected, []);
    await this.check(founder);
    return this.counts;
  }

  async check(founder) {
    await founder.membership.refresh(founder.store);
    const live = this.nodes.filter(({ id }) => founder.membership.chain.live(id));
    for (let pass = 0; pass < 3; pass++) for (const node of live) await node.round({ thorough: pass === 0 });
    for (const node of live) await this.sync(node);
    await this.collect(this.pick(live), 0);
    for (const node of live) await this.sync(node);
    const newcomer = await this.node("newcomer").join(await founder.invite());
    assert.deepEqual(await newcomer.round(), []);
    const view = await newcomer.view();
    for (const node of live) {
      assert.deepEqual(await node.replica.outbox(), []);
      assert.deepEqual(await node.view(), view, `device ${node.name} shows another timeline`);
    }

    for (const revision of this.revisions) this.count(await this.fateOf(revision, newcomer, live));
  }

  /** Says what became of a revision, and throws unless that is allowed. Each "exempt" is in docs/security.md. */
  async fateOf({ session, id, text, isSave, disk, synced, stored, holders }, newcomer, live) {
    const timeline = await newcomer.replica.timeline(session);
    const isListed =
      !!(await newcomer.replica.catalogue()).session(session) &&
      !!timeline.checkpoint(id) &&
      timeline.revisions(id).some(({ contents }) => contents.files === oidOf(text));
    assert.ok(isListed || !synced, `the checkpoint ${id} is lost`);
    const { dropped, collectable } = this.checkpoints.get(id);
    const isDropped = isListed && timeline.isDropped(id);
    if (isDropped && collectable) return "dropped, and free to collect";

    const isMissing = (error) => ["store-incomplete", "not-uploaded"].includes(error.code);
    const read = () =>
      newcomer.read(session, oidOf(text)).catch((error) => (isMissing(error) ? null : Promise.reject(error)));
    const found = isListed ? await read() : null;
    if (found !== null) {
      assert.equal(found, text, `the checkpoint ${id} has other files`);
      return isDropped ? "restored within its grace period" : "restored";
    }

    const isOwed = isListed && !isDropped && live.some((node) => holders.includes(node.disk));
    assert.ok(!isOwed && (!stored || collectable), `the checkpoint ${id} is lost: its files are not in the store`);
    if (isListed && collectable) return "exempt: brought back after its collection";
    if (isListed && dropped !== null) return "exempt: dropped before it had synced";
    const owner = this.nodes.find((node) => node.disk === disk);
    if (!owner) return "exempt: not yet synced when its disk was replaced";

    // All that is left is work that raced with its device's revocation.
    const [problem] = await owner.round({ thorough: true });
    assert.equal(problem?.code, "revoked", `the checkpoint ${id} is lost`);
    assert.equal(await owner.read(session, oidOf(text)), text);
    const undelivered = (await owner.sync.undelivered()).filter(({ document }) => document === session);
    const isReported = undelivered.some(({ checkpoints }) => !isSave || checkpoints.includes(id));
    assert.ok(isReported, `the checkpoint ${id} is lost to the others, and its device does not say so`);
    if (isSave) assert.match(problem.message, /not delivered/);
    return "kept on a revoked device, which says so";
  }
}
