// One seeded run of random commands by two users: Ann, the admin of a team, and Bob, a member.
import { spawnSync } from "node:child_process";
import { existsSync, rmSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { git, read, tree, write } from "../support/world.ts";
import { Debts, History, marksIn, markText, StoreReader } from "./random-ledger.ts";

/** `out` is a file or a directory by turns, and `vault.enc` is under a git filter that encrypts. */
const FILES = ["a.txt", "b.txt", ".env", ".env", "sub/c.txt", "sub/d.log", "out", "out/e.txt", "vault.enc"];
const RULE_FILES = [".gitignore", ".gitignore", "sub/.gitignore", ".git/info/exclude"];
const RULES = [".env", "*.log", "out", "b.txt", "*.enc", "sub/", "c.txt", "!.env"];
const PATHS = [...new Set([...FILES, ".gitignore", "sub/.gitignore"])];
const ROT13 = "tr a-z n-za-m";

/** The errors with which a command may turn down a random request. Any other fails the run. */
const REFUSALS = new Set([
  ...["no-session", "nothing-to-undo", "cannot-drop", "not-dropped", "unknown-path", "not-allowed", "not-admin"],
  ...["same-line", "merge-unsaved", "conflict-markers"],
]);

const WEIGHTS = {
  ...{
    edit: 30,
    remove: 3,
    rules: 7,
    ignore: 6,
    save: 13,
    new: 4,
    open: 9,
    close: 2,
    restore: 12,
    restorePath: 5,
    merge: 2,
  },
  ...{ undo: 7, drop: 5, undrop: 1, erase: 2, gc: 3, sync: 1, restart: 0.5 },
};
const DECK = Object.entries(WEIGHTS).flatMap(([name, weight]) => Array(weight * 2).fill(name));

class User {
  /** The marks that this user had ignored, and has not released by changing a rule. */
  private = new Set();

  constructor(device, cwd) {
    Object.assign(this, { device, cwd, name: device.name, isAdmin: device.name === "ann" });
  }

  /** The path of each mark on the disk. */
  disk() {
    return new Map(Object.entries(tree(this.cwd)).flatMap(([path, text]) => marksIn(text).map((mark) => [mark, path])));
  }

  /** The paths that git ignores now. */
  ignored() {
    const { stdout } = spawnSync("git", ["check-ignore", ...PATHS], { cwd: this.cwd, env: this.device.env });
    return new Set(stdout.toString().split("\n"));
  }

  async session() {
    return (await this.api.sessions({ all: true })).find(({ paths }) => paths.includes(this.cwd));
  }

  log() {
    return this.api.log({ all: true }).catch((error) => (error.code === "no-session" ? [] : Promise.reject(error)));
  }
}

export class RandomRun {
  /** What was done, for the report of a failure. */
  lines = [];
  #history = new History();
  /** The path of each mark. */
  #paths = [];
  /** By space id: `{ name, reader, allowed }`, where `allowed` has the marks that a user saved into it. */
  #spaces = new Map();
  #everPrivate = new Set();

  constructor(world, seed, count) {
    Object.assign(this, { world, seed, count });
    this.dice = fc.sample(fc.noBias(fc.nat()), { seed, numRuns: 20_000 });
  }

  pick(items) {
    return items[this.dice.pop() % items.length];
  }

  async run(steps) {
    await this.#setUp();
    let user = this.pick(this.users);
    for (let step = 0; step < steps; step++) {
      if (this.dice.pop() % 6 === 0) user = this.pick(this.users);
      await this[this.pick(DECK)](user);
    }
    await this.#readStores();
    await this.#payDebts();
    const stored = await this.#readStores();
    this.count("in a store", stored.size);
    this.count("ignored, and in no store", [...this.#everPrivate].filter((mark) => !stored.has(mark)).length);
    this.count("never ignored, and in no store", this.#paths.length - new Set([...stored, ...this.#everPrivate]).size);
  }

  async #setUp() {
    const { world: w } = this;
    const repo = w.repo({ "a.txt": "one\n", ".gitignore": "*.log\n", ".gitattributes": "*.enc filter=rot\n" });
    const keepDays = this.pick([0, 30]);
    this.users = ["ann", "bob"].map((name) => new User(w.device(name), w.clone(repo, name)));
    const init = async ({ api }, space, name) => {
      const store = w.path(`store-${name}`);
      const { recoveryPhrase } = await api.init({ store, space });
      const { id } = (await api.spaces()).find((one) => one.name === space);
      const reader = new StoreReader(store, recoveryPhrase, w.clone(repo, `reader-${name}`));
      this.#spaces.set(id, { name, reader, allowed: new Set() });
    };
    const start = async (user) => {
      user.device.configure(`[captures]\nquiet-seconds = 3600\nkeep-days = ${keepDays}`);
      for (const way of ["clean", "smudge"]) git(user.cwd, "config", `filter.rot.${way}`, ROT13);
      user.api = await user.device.api(user.cwd);
      user.debts = new Debts(user, this.#history, this.count);
      await init(user, "personal", user.name);
    };
    await Promise.all(this.users.map(start));
    const [ann, bob] = this.users;
    await init(ann, "team", "team");
    await bob.api.join({ code: (await ann.api.invite({ space: "team" })).code });
    await this.#command(ann, "new", { name: "first", space: "team" });
  }

  // What users do to their files.

  edit(user) {
    const path = this.pick(FILES);
    // A new version of a private file is private too, whatever Waymark has done to the rules.
    const wasPrivate = [...user.disk()].some(([mark, at]) => at === path && user.private.has(mark));
    const mark = this.#write(user, path, "");
    if (wasPrivate || user.ignored().has(path)) this.#hide(user, mark);
  }

  remove(user) {
    const path = this.pick([...FILES, "sub"]);
    if (!existsSync(join(user.cwd, path))) return;
    this.#note(user, `rm -r ${path}`);
    this.#changingRules(user, () => rmSync(join(user.cwd, path), { recursive: true }));
  }

  rules(user) {
    const rules = RULES.filter(() => this.pick([true, false, false]));
    const path = this.pick(RULE_FILES);
    this.#changingRules(user, () => this.#write(user, path, `${rules.join("\n")}\n# `));
  }

  /** Ignores a file that is on the disk, and that a capture may hold already. */
  ignore(user) {
    const path = this.pick([...user.disk().values()].filter((one) => FILES.includes(one)));
    if (path) this.#changingRules(user, () => this.#write(user, ".gitignore", `/${path}\n# `));
  }

  #changingRules(user, change) {
    const before = user.ignored();
    change();
    const after = user.ignored();
    for (const mark of user.private)
      if (before.has(this.#paths[mark]) && !after.has(this.#paths[mark])) user.private.delete(mark);
    for (const [mark, path] of user.disk()) if (after.has(path) && !before.has(path)) this.#hide(user, mark);
  }

  /** Bytes that are in a checkpoint already come back with it, so ignoring them later does not make them private. */
  #hide(user, mark) {
    if ([...this.#history.checkpoints.values()].some(({ marks }) => marks.has(mark))) return;
    user.private.add(mark);
    this.#everPrivate.add(mark);
  }

  #write(user, path, prefix) {
    const mark = this.#paths.push(path) - 1;
    const parent = join(user.cwd, dirname(path));
    if (statSync(parent, { throwIfNoEntry: false })?.isFile()) rmSync(parent);
    if (path === "out") rmSync(join(user.cwd, path), { recursive: true, force: true });
    write(user.cwd, { [path]: `${prefix}${markText(mark)}\n` });
    this.#note(user, `write ${path} ${JSON.stringify(read(user.cwd, path))}`);
    return mark;
  }

  // What they ask of Waymark.

  async save(user) {
    const [disk, ignored] = [user.disk(), user.ignored()];
    const saved = await this.#command(user, "save", {});
    if (!saved) return;
    const { id, session } = saved;
    const { allowed } = this.#spaces.get((await user.session()).spaceId);
    for (const [mark, path] of disk) if (!ignored.has(path) && !user.private.has(mark)) allowed.add(mark);
    if (!saved.created) return;
    const marks = await Promise.all(PATHS.map((path) => user.debts.marksAt({ id, session }, path)));
    this.#history.checkpoints.set(id, { session, author: user, marks: new Set(marks.flat()) });
    const wrong = marks.flat().find((mark) => !allowed.has(mark));
    if (wrong !== undefined) await this.#readStores();
  }

  new(user) {
    return this.#command(user, "new", { name: `s${this.lines.length}`, space: this.pick(["team", "personal"]) });
  }

  async open(user) {
    const session = await this.#anySession(user);
    if (session) await this.#command(user, "open", { session });
  }

  close(user) {
    return this.#command(user, "close", {});
  }

  async restore(user) {
    const refs = await this.#refs(user);
    await this.#command(user, "restore", { ref: this.pick(["base", ...refs, ...refs.slice(-3)]) });
  }

  async restorePath(user) {
    const [ref, path] = [this.pick(["base", ...(await this.#refs(user))]), this.pick([...PATHS, "sub", "."])];
    await this.#command(user, "restore", { ref, paths: [path] });
  }

  async merge(user) {
    const ref = this.pick(await this.#refs(user, "checkpoint"));
    if (ref) await this.#command(user, "merge", { ref });
  }

  undo(user) {
    return this.#command(user, "undo", {});
  }

  async drop(user) {
    const ref = this.pick(await this.#refs(user, this.pick(["checkpoint", "checkpoint", "wip"])));
    if (!ref) return;
    await this.#command(user, "drop", { ref }, ({ dropped }) => {
      for (const id of dropped) this.#history.dropped.add(id);
    });
  }

  async undrop(user) {
    const ref = this.pick([...this.#history.dropped]);
    const { session } = this.#history.checkpoints.get(ref) ?? {};
    if ((await user.api.sessions()).some(({ id }) => id === session))
      await this.#command(user, "undrop", { session, ref });
  }

  async erase(user) {
    const session = await this.#anySession(user);
    if (!session) return;
    await this.#readStores();
    await this.#command(user, "erase", { session }, () => this.#history.erasedBy.set(session, user));
  }

  async gc(user) {
    await this.#readStores();
    const { checkpoints, dropped, collected } = this.#history;
    const request = this.pick([{}, { graceDays: 0 }, { graceDays: 0 }]);
    const own = new Set((await user.api.sessions()).map(({ id }) => id));
    await this.#command(user, "gc", request, () => {
      for (const [id, { session, author }] of request.graceDays === 0 ? checkpoints : [])
        if (dropped.has(id) && own.has(session) && (user.isAdmin || user === author)) collected.add(id);
    });
  }

  sync(user) {
    return this.#command(user, "sync", {});
  }

  async restart(user) {
    this.#note(user, "daemon restart");
    await user.device.stop();
    user.api = await user.device.api(user.cwd);
  }

  async #anySession(user) {
    return this.pick((await user.api.sessions()).sort((a, b) => a.name.localeCompare(b.name)))?.id;
  }

  async #refs(user, only) {
    return (await user.log()).filter(({ kind }) => !only || kind === only).map(({ id }) => id);
  }

  #note(user, text) {
    this.lines.push(`${user.name}: ${text.replace(/\b([0-9a-f]{8})[0-9a-f]{16}\b/g, "$1")}`);
  }

  /** Runs a command, notes what it took off the disk, and checks all debts. Returns null if it was turned down. */
  async #command(user, name, request, onDone = () => {}) {
    const [before, from] = [user.disk(), name === "open" && (await user.session())];
    const ignored = name === "open" ? user.ignored() : new Set();
    this.count("commands");
    this.#note(user, `${name} ${JSON.stringify(request)}`);
    const result = await user.api[name](request).catch((error) => {
      const isCollected = error.code === "not-uploaded" && this.#history.collected.size > 0;
      if (!REFUSALS.has(error.code) && !isCollected) throw error;
      this.count("commands turned down");
      this.#note(user, `  -> ${error.code}`);
      return null;
    });
    const { id, session, wip, undone } = result ?? {};
    if (id ?? session ?? wip ?? undone) this.#note(user, `  -> ${JSON.stringify({ id, session, wip, undone })}`);
    if (result) onDone(result);

    const after = user.disk();
    for (const [mark, path] of before) {
      if (after.has(mark)) continue;
      // No erase may take what `open` displaced where no session was open. An ignored file in its way outlives the owner's too.
      const outlivesErase = name === "open" && !from ? wip : null;
      user.debts.add({ mark, path, outlivesErase, outlivesOwnErase: ignored.has(path) ? wip : null });
    }
    for (const mark of after.keys())
      if (user.debts.open.delete(mark)) this.count("back on the disk by a later command");

    // Syncing after each change to a space keeps the daemons' own timing from changing what a seed does.
    const others = this.users.filter((other) => other !== user);
    const removes = result && (["drop", "undrop", "erase", "gc"].includes(name) || undone === "drop");
    if (removes || result?.sharedWith || request.space === "team")
      for (const { api } of [user, ...others]) await api.sync();
    if (result && (name === "undrop" || undone === "drop"))
      for (const point of await user.debts.points()) this.#history.dropped.delete(point.id);
    for (const { debts } of removes ? this.users : [user]) {
      if (name === "gc" || name === "erase") debts.readAfresh();
      await debts.check();
    }
    return result;
  }

  /** Throws if a store has ever held bytes that nobody saved into it. Returns the marks in all stores. */
  async #readStores() {
    await Promise.all(this.users.map(({ api }) => api.sync()));
    const stored = new Set();
    for (const { name, reader, allowed } of this.#spaces.values()) {
      const text = reader.read();
      const leak = (mark) => new Error(`LEAKED: ${markText(mark)} of ${this.#paths[mark]} is in the store "${name}"`);
      for (const mark of marksIn(text)) {
        if (!allowed.has(mark)) throw leak(mark);
        stored.add(mark);
      }
      const plain = marksIn(text, "bytes").find((mark) => this.#paths[mark].endsWith(".enc"));
      if (name === "team" && plain !== undefined) throw leak(plain);
    }
    return stored;
  }

  /** Puts every debt that is left back on the disk, after a last `gc` on both devices. */
  async #payDebts() {
    const { checkpoints, dropped, collected, erasedBy } = this.#history;
    for (const user of this.users) {
      await this.#command(user, "gc", {});
      for (const [ref, { session, author }] of checkpoints)
        if (author === user && dropped.has(ref) && !collected.has(ref) && !erasedBy.has(session))
          await this.#command(user, "undrop", { session, ref });
    }
    for (const user of this.users) {
      await this.#command(user, "new", { name: "last", space: "personal" });
      const byPoint = new Map();
      for (const debt of user.debts.open.values()) {
        const [{ id, session = "" }] = debt.holders;
        byPoint.set(`${session} ${id}`, [...(byPoint.get(`${session} ${id}`) ?? []), debt]);
      }
      let open = "";
      for (const [key, debts] of [...byPoint].sort(([a], [b]) => (a < b ? -1 : 1))) {
        const [[session, ref], paths] = [key.split(" "), debts.map(({ path }) => path)];
        this.#note(user, `brings back ${paths.join(", ")} from ${ref}`);
        if (session !== open) open = (await user.api.open({ session, ref: "base" })).session;
        await user.api.restore({ ref, paths });
        for (const { mark, path } of debts)
          if (!read(user.cwd, path).includes(markText(mark)))
            throw new Error(`LOST: restoring ${path} from ${ref} does not give ${markText(mark)}`);
        this.count("back on the disk at the end", debts.length);
      }
    }
  }
}
