// One seed decides the ids, the work, the faults, and the order in which the store serves every request.
import assert from "node:assert/strict";
import { sodium } from "../../src/crypto/sodium.ts";
import { WaymarkError } from "../../src/domain/errors.ts";
import { intercept } from "../../src/store/contract/intercept.ts";
import { memoryStore } from "../support/memory-store.ts";
import { copyOf, Node } from "./node.ts";

const STEPS = 90;
const DAY = 86_400_000;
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
    return await new Simulation(random).run();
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
  /** What `save` acknowledged: `synced` once a round that began later has ended well. */
  saves = new Map();
  /** Each drop's device and checkpoints, with the devices that ran a collection after it. */
  drops = [];
  counts = {};
  unexpected = [];

  constructor(random) {
    this.random = random;
    this.faultRate = [0, 0.01, 0.04][Math.floor(random() * 3)];
  }

  pick = (items) => items[Math.floor(this.random() * items.length)];
  count = (what, by = 1) => Object.assign(this.counts, { [what]: (this.counts[what] ?? 0) + by });

  node(name, disk) {
    const skew = (this.random() - 0.5) * 400 * DAY;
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
    const node = new Node(name, connect, { now: () => this.time + skew }, disk);
    return node;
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
        if (node.run === run && !/^(store-|revoked|not-allowed|sync-busy)/.test(error.code))
          this.unexpected.push(error);
      })
      .finally(() => {
        this.tasks.delete(task);
        if (node.busy === run) node.busy = null;
      });
    this.tasks.add(task);
  }

  async sync(node) {
    const mine = [...this.saves.values()].filter(({ disk }) => disk === node.disk);
    const [problem] = await node.round();
    if (problem) throw problem;
    for (const save of mine) save.synced = true;
  }

  async step(n) {
    const node = this.pick(this.nodes);
    const session = this.pick((await node.replica.catalogue()).sessions())?.id ?? (await node.begin());
    const timeline = await node.replica.timeline(session);
    const all = timeline.checkpoints();
    const some = this.random() < 0.7 ? all.at(-1) : this.pick(all);
    const save = async () => {
      // Equal files come up again, as after a revert.
      const text = this.random() < 0.15 ? `common ${this.pick([1, 2, 3])}` : `files ${n}`;
      const id = await node.save(session, text, some?.id ?? null);
      this.saves.set(id, { session, text, disk: node.disk, device: node.id });
      this.count("saves");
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
      const drop = await node.drop(session, ids);
      // A drop is undone only where its files are still held; elsewhere they are gone once the grace period is.
      const isHeld = async () => {
        const now = await node.replica.timeline(session);
        return ids.every((id) => now.revisions(id).every(({ contents }) => node.disk.trees.has(contents.files)));
      };
      for (const id of ids) Object.assign(this.saves.get(id) ?? {}, { drops: (this.saves.get(id)?.drops ?? 0) + 1 });
      this.drops.push({ device: node.id, ids, collectors: new Set() });
      if (await isHeld()) node.undo = { session, drop, disk: node.disk, isHeld };
    };
    const collect = async () => {
      const garbage = await node.collect(this.pick([0, 0, 14 * DAY])).finally(() => {
        for (const { collectors } of this.drops) collectors.add(node.id);
      });
      this.count("collected", Object.values(garbage).flat().length);
    };
    const actions = [
      [12, save],
      [20, work],
      [24, () => this.spawn(node, () => this.sync(node))],
      [2, () => node.begin(`session ${n}`)],
      [7, () => some && drop()],
      [
        2,
        async () =>
          node.undo?.disk === node.disk &&
          (await node.undo.isHeld()) &&
          node.record(node.undo.session, { facts: [{ type: "undrop", drop: node.undo.drop }] }),
      ],
      [2, () => node.update(session, `anchor ${n}`, n, all.slice(0, this.random() * 5))],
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
      [7, () => this.spawn(node, collect)],
      [2, () => this.revoke(node)],
      [2, () => Object.assign(node, { cutOff: !node.cutOff })],
      [2, () => Object.assign(node, { asleep: !node.asleep })],
      [3, () => Object.assign(this.pick(this.nodes), { cutOff: false, asleep: false })],
      [2, () => Object.assign(this, { time: this.time + this.random() * 90 * DAY })],
      [3, () => this.count("restarts") && node.restart()],
      [2, () => Object.assign(node, { backup: copyOf(node.disk) })],
      [4, () => node.backup && this.restoreBackup(node)],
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
    // So is the only device that could finish a push which raced with a collection.
    if (node.busy || (await node.replica.outbox()).length > 0 || node.sync.state.problems.length > 0) return;
    if (node.sync.state.lastSynced === null) return;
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
    for (const name of "1234") this.nodes.push(await this.node(name).join(await founder.invite()));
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
    let problems = [];
    for (let pass = 0; pass < 3; pass++) {
      problems = [];
      for (const node of live) problems.push(...(await node.round({ thorough: pass === 0 })));
    }
    assert.deepEqual(problems, []);
    await this.pick(live).collect();
    const newcomer = await this.node("newcomer").join(await founder.invite());
    assert.deepEqual(await newcomer.round(), []);
    const view = await newcomer.view();
    for (const node of live) {
      assert.deepEqual(await node.replica.outbox(), []);
      assert.deepEqual(await node.view(), view, `device ${node.name} shows another timeline`);
    }

    const isLive = (device) => !!founder.membership.chain.live(device);
    // A member may drop and collect while it is being revoked. The drop then does not count, but the files have gone.
    const wasGivenUp = (id) =>
      this.drops.some(
        ({ device, ids, collectors }) => ids.includes(id) && !isLive(device) && ![...collectors].every(isLive),
      );
    const sessions = new Set(view.map(({ id }) => id));
    for (const [id, { session, text, device, synced, drops = 0 }] of this.saves) {
      const timeline = await newcomer.replica.timeline(session);
      if (!isLive(device) && !timeline.checkpoint(id)) continue;
      assert.ok(sessions.has(session) && timeline.checkpoint(id), `the checkpoint ${id} is lost`);
      if (timeline.isDropped(id) || drops > 1) continue;
      const texts = await newcomer.restore(session, id).catch((error) => {
        if (error.code === "store-incomplete" && wasGivenUp(id)) this.count("collected by a revoked device");
        // A device that is revoked in the middle of a round may never finish it.
        else if (!isLive(device) && !synced) this.count("unfinished by a revoked device");
        else throw error;
      });
      if (!texts) continue;
      assert.ok(texts.includes(text), `the checkpoint ${id} has other files`);
      this.count("restored");
    }
  }
}
