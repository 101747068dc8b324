// Operations to interrupt, each with what must hold afterwards, and a record of all that was acknowledged.
import { randomBytes } from "node:crypto";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { commit, git, tree, write } from "../support/world.ts";

export const OPERATIONS = ["save", "restore", "merge", "update", "sync", "gc"];

/** Whether the operation was acknowledged. Nothing but the daemon's death may stop it. */
export const isAcknowledged = (acting) =>
  acting.then(
    () => true,
    (error) => (error.code === "daemon-died" ? false : Promise.reject(error)),
  );

/** Ann, who is to suffer, and Bob share a folder store and have one session open. */
export async function workbench(w, { annEnv = {} } = {}) {
  const repo = w.repo({ "a.txt": "a\n", "lib/b.txt": "b\n", "base.txt": "0\n" });
  const [ann, bob] = [w.device("ann", annEnv), w.device("bob")];
  ann.configure("[captures]\nauto = false");
  const [api, other] = [await ann.api(repo), await bob.api(w.clone(repo))];
  const upstream = w.clone(repo, "upstream");
  await Promise.all([api.init({ store: w.path("store") }), other.spaces()]);
  await other.join({ code: (await api.invite()).code });

  /** The files of each acknowledged checkpoint, but for the one that the base changes. */
  const acknowledged = new Map();
  let base = "0\n";
  const own = (root) => ({ ...tree(root), "base.txt": undefined });
  const word = () => `${randomBytes(6).toString("hex")}\n`;
  const save = async (files = {}, client = api) => {
    write(client.cwd, files);
    const { id } = await client.save({ conversation: false });
    acknowledged.set(id, own(client.cwd));
    return id;
  };
  const ids = async (client = api) => (await client.log()).map(({ id }) => id);
  const first = await save({ "a.txt": word() });
  await api.sync();
  await other.open({ session: (await api.status()).session });
  const start = () => api.restore({ ref: first });

  /** The workspace is as it was, or wholly as `after` says; then what was unsaved is in a capture. */
  async function wholeOrAbsent(before, after, done) {
    await api.status();
    const now = tree(repo);
    expect(done ? [after] : [before, after]).toContainEqual(now);
    return now["a.txt"] === after["a.txt"] && now["lib/b.txt"] === after["lib/b.txt"];
  }

  /** Each prepares, and resolves to `act` and to `check`, which is told whether `act` was acknowledged. */
  const operations = {
    async save() {
      await start();
      const title = word().trim();
      const edit = { "lib/b.txt": word() };
      const [before, files] = [
        { ...tree(repo), ...edit },
        { ...own(repo), ...edit },
      ];
      await api.sync();
      return {
        act() {
          // Any earlier, and the daemon's own snapshot would store the objects before the save does.
          write(repo, edit);
          return api.save({ title, conversation: false });
        },
        async check(done) {
          const made = (await api.log()).filter((entry) => entry.title === title);
          expect(done ? [1] : [0, 1]).toContain(made.length);
          const { checkpoint, changes } = await api.status();
          expect([checkpoint, changes.length]).toEqual(made[0] ? [made[0].id, 0] : [first, 1]);
          expect(tree(repo)).toEqual(before);
          acknowledged.set((await api.save({ conversation: false })).id, files);
        },
      };
    },
    async restore() {
      await start();
      const after = tree(repo);
      rmSync(join(repo, "lib"), { recursive: true });
      write(repo, { "a.txt": word(), lib: word() });
      const [before, known] = [tree(repo), await ids()];
      return {
        act: start,
        async check(done) {
          if (!(await wholeOrAbsent(before, after, done))) return;
          const added = (await ids()).filter((id) => !known.includes(id));
          expect(added).toHaveLength(1);
          await api.restore({ ref: added[0] });
          expect(tree(repo)).toEqual(before);
        },
      };
    },
    async merge() {
      await start();
      const theirs = { "lib/b.txt": word(), "new.txt": word() };
      const ref = await save(theirs);
      await start();
      await save({ "a.txt": word() });
      write(repo, { "a.txt": word() });
      const before = tree(repo);
      await api.sync();
      return {
        act: () => api.merge({ ref }),
        async check(done) {
          const merged = await wholeOrAbsent(before, { ...before, ...theirs }, done);
          expect((await api.status()).merging?.source).toBe(merged ? ref : undefined);
          await save();
        },
      };
    },
    async update() {
      await start();
      write(repo, { "lib/b.txt": word() });
      const before = tree(repo);
      base = word();
      const anchor = commit(upstream, { "base.txt": base });
      git(upstream, "push", "-q");
      return {
        act: () => api.update(),
        async check(done) {
          await wholeOrAbsent(before, { ...before, "base.txt": base }, done);
          expect(await api.update()).toMatchObject({ anchor, pending: 0, state: "done" });
          expect(tree(repo)).toEqual({ ...before, "base.txt": base });
          expect(git(repo, "rev-parse", "HEAD")).toBe(anchor);
          expect(git(repo, "status", "--porcelain")).toBe(" M a.txt\n M lib/b.txt");
          await api.restore({ ref: first });
          // An update moves each WIP capture, so keeping them would make every update longer than the last.
          for (const { id, kind } of await api.log()) if (kind === "wip") await api.drop({ ref: id });
        },
      };
    },
    async gc() {
      await start();
      const ref = await save({ "a.txt": word() });
      await start();
      await api.sync();
      await api.drop({ ref });
      acknowledged.delete(ref);
      await api.sync();
      const before = tree(repo);
      return {
        act: () => api.gc({ graceDays: 0 }),
        async check() {
          expect(await ids()).not.toContain(ref);
          expect(tree(repo)).toEqual(before);
          expect(await api.verify()).toMatchObject({ ok: true, findings: [] });
          await api.gc({ graceDays: 0 });
          expect((await api.gc({ graceDays: 0, dryRun: true })).spaces).toMatchObject([{ objects: 0 }]);
        },
      };
    },
    async sync() {
      await start();
      await api.sync();
      await other.sync();
      const theirs = await save({ "a.txt": word() }, other);
      await other.sync();
      const ours = await save({ "a.txt": word() });
      return {
        act: () => api.sync(),
        async check(done) {
          if (!done) await api.sync();
          await other.sync();
          expect(await ids()).toContain(theirs);
          expect(await ids(other)).toContain(ours);
        },
      };
    },
  };

  return {
    ann,
    api,
    repo,
    operations,
    stop: () => Promise.all([ann.stop(), bob.stop()]),
    /** After each fault. */
    async checkSound() {
      expect(await api.verify()).toMatchObject({ ok: true, findings: [] });
      expect(await ids()).toEqual(expect.arrayContaining([...acknowledged.keys()]));
      expect(readdirSync(repo, { recursive: true }).filter((path) => /\.(tmp|lock)$/.test(path))).toEqual([]);
    },
    /** At the end: every acknowledged checkpoint restores exactly, here and on the other device. */
    async checkAll() {
      await api.update();
      await api.sync();
      await other.sync();
      await other.update();
      for (const client of [api, other]) {
        for (const [ref, files] of acknowledged) {
          await client.restore({ ref });
          expect(tree(client.cwd)).toEqual({ ...files, "base.txt": base });
        }
      }
    },
  };
}
