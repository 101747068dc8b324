import { randomBytes } from "node:crypto";
import { readdirSync, renameSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { mountFor } from "../health/mounts.ts";
import { tree, world, write } from "../support/world.ts";

const PAGE = 4096;

/** Ann's home, with its store, and her workspace are on a disk of 8 MiB. */
async function smallDisk(context) {
  const w = world();
  const [ann, point] = [w.device(), w.dir("disk")];
  const disk = await mountFor(context, ann, point, `mount -t tmpfs -o size=8m tmpfs ${point}`);
  ann.env.WAYMARK_HOME = join(point, "home");
  const [work, seen, filler] = [join(point, "work"), join(disk.path, "work"), join(disk.path, "filler")];
  write(seen, { "a.txt": "one\n" });
  await ann.json(work, "save");
  const { connect } = await import("../../dist/sdk.js");
  return {
    ann,
    work,
    seen,
    // The socket is reached through the namespace's root. The test sees to it that the daemon is running.
    api: connect({ cwd: work, home: join(disk.path, "home"), env: ann.env }),
    /** Runs `act` with only so many pages free. Resolves to its result, or to null if the disk was too full. */
    async withRoom(pages, act) {
      writeFileSync(filler, "");
      try {
        writeFileSync(filler, Buffer.alloc(Math.max(0, statfsSync(disk.path).bavail - pages) * PAGE));
      } catch (error) {
        expect(error.code).toBe("ENOSPC");
      }
      return act()
        .catch((error) => {
          expect(`${error.code}: ${error.message}`).toMatch(/^disk-full|^store-failed: the store .* is full/);
          return null;
        })
        .finally(() => rmSync(filler));
    },
  };
}

const noise = (pages) => randomBytes(pages * PAGE);

test("wherever the disk fills up during a save, a restore, a merge, a sync or gc, the command says so and nothing is lost", async (context) => {
  const { ann, api, work, seen, withRoom } = await smallDisk(context);
  const saved = new Map();
  const save = async () => saved.set((await api.save()).id, tree(seen));
  const failures = { save: 0, restore: 0, merge: 0, sync: 0, gc: 0 };
  /** Gives `prepare`'s operation more and more room, until that is enough. */
  const squeeze = async (name, prepare) => {
    for (let pages = 0, result = null; result === null; pages += 1 + (pages >> 4)) {
      const { act, check } = await prepare();
      result = await withRoom(pages, act);
      failures[name] += Number(result === null);
      await check(result);
    }
  };

  await squeeze("save", async () => {
    write(seen, { "a.txt": noise(2), "lib/b.txt": noise(1) });
    return {
      act: () => api.save(),
      async check(result) {
        if (result) saved.set(result.id, tree(seen));
        await save();
        await api.sync();
      },
    };
  });
  const [ref, after] = [...saved][0];
  await squeeze("restore", async () => {
    write(seen, { "a.txt": randomBytes(8), "lib/b.txt": randomBytes(8) });
    const before = tree(seen);
    return {
      act: () => api.restore({ ref }),
      async check(result) {
        await api.status();
        if (!result && tree(seen)["a.txt"] === before["a.txt"]) return expect(tree(seen)).toEqual(before);
        expect(tree(seen)).toEqual(after);
        await api.undo();
        expect(tree(seen)).toEqual(before);
      },
    };
  });
  write(seen, { "lib/b.txt": noise(1) });
  const theirs = (await api.save()).id;
  saved.set(theirs, tree(seen));
  await squeeze("merge", async () => {
    await api.restore({ ref });
    write(seen, { "a.txt": randomBytes(8) });
    await save();
    write(seen, { "a.txt": randomBytes(8) });
    const before = tree(seen);
    return {
      act: () => api.merge({ ref: theirs }),
      async check(result) {
        const { merging } = await api.status();
        expect(tree(seen)).toEqual(result || merging ? { ...saved.get(theirs), "a.txt": before["a.txt"] } : before);
        if (merging) await save();
      },
    };
  });
  await squeeze("gc", async () => {
    write(seen, { "a.txt": noise(1) });
    const { id, parent } = await api.save();
    await api.restore({ ref: parent });
    await api.sync();
    await api.drop({ ref: id });
    await api.sync();
    return {
      act: () => api.gc({ graceDays: 0 }),
      check: async () => expect(await api.verify()).toMatchObject({ ok: true }),
    };
  });
  await squeeze("sync", async () => {
    // With the store out of reach, the daemon cannot send the checkpoint before the disk is full.
    const [store, away] = [join(api.home, "stores"), join(api.home, "away")];
    renameSync(store, away);
    write(seen, { "a.txt": noise(2) });
    await save();
    const act = () => {
      renameSync(away, store);
      return api.sync();
    };
    return { act, check: () => api.sync() };
  });
  for (const [name, count] of Object.entries(failures)) expect(count, name).toBeGreaterThan(0);

  // A write that the database acknowledged after a failed one must outlive a crash too.
  await ann.kill();
  await withRoom(0, async () => expect((await ann.fails(work, "status")).code).toBe("disk-full"));
  await ann.json(work, "status");
  expect(await api.verify()).toMatchObject({ ok: true, findings: [] });
  for (const [id, files] of saved) {
    await api.restore({ ref: id });
    expect(tree(seen)).toEqual(files);
  }
});

test("a gc that runs out of room gives back what it took", async (context) => {
  const { api, seen, withRoom } = await smallDisk(context);
  write(seen, { "large.bin": noise(200) });
  await api.save();
  await api.sync();
  await api.gc({ graceDays: 0 });
  expect(await withRoom(100, () => api.gc({ graceDays: 0 }))).toBeNull();
  const names = readdirSync(join(api.home, "objects"), { recursive: true });
  expect(names.filter((name) => /tmp[_-]/.test(name))).toEqual([]);
  await api.gc({ graceDays: 0 });
  expect(await api.verify()).toMatchObject({ ok: true });
});
