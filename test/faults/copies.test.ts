import { execFileSync } from "node:child_process";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { read, world, write } from "../support/world.ts";

const copy = (from, to) => execFileSync("cp", ["-a", `${from}/.`, to]);

/** Ann has saved and synced once, and has a backup from then, in which one more checkpoint still waits to be sent. */
async function backedUp() {
  const w = world();
  const { ann, bob } = await w.pair();
  const work = w.dir("work");
  const api = await ann.api(work);
  const saved = new Map();
  const save = async (text, client = api) => {
    write(client.cwd, { "a.txt": text });
    saved.set((await client.save()).id, text);
  };
  await save("synced before the backup");
  await api.sync();
  const { session } = await api.status();
  execFileSync("mv", [w.path("store"), w.path("away")]);
  await save("waiting in the backup");
  await ann.stop();
  execFileSync("mv", [w.path("away"), w.path("store")]);
  copy(ann.home, w.dir("backup"));

  /** Every checkpoint is on each of these devices, and on Bob's, with its files. */
  const everywhere = async (...clients) => {
    for (const client of [...clients, ...clients]) await client.sync();
    const third = await bob.api(w.dir("bob-work"));
    await third.sync();
    await third.open({ session });
    for (const client of [...clients, third]) {
      expect(await client.verify()).toMatchObject({ ok: true, findings: [] });
      for (const [ref, text] of saved) {
        await client.restore({ ref });
        expect(read(client.cwd, "a.txt")).toBe(text);
      }
    }
  };
  return { w, ann, api, session, save, everywhere };
}

test.for([
  ["into an empty folder", () => false],
  // As rsync does, or a snapshot of the whole disk: nothing then tells the folder from the one that it replaces.
  ["over the files that are unchanged", (name) => name === "format"],
])("a home restored from a backup %s loses nothing saved before or afterwards", async ([, stays]) => {
  const { w, ann, api, save, everywhere } = await backedUp();
  await save("synced after the backup");
  await api.sync();
  await ann.stop();
  for (const name of readdirSync(ann.home))
    rmSync(join(stays(name) ? w.path("backup") : ann.home, name), { recursive: true });
  copy(w.path("backup"), ann.home);

  execFileSync("mv", [w.path("store"), w.path("away")]);
  await save("saved offline after the restore");
  execFileSync("mv", [w.path("away"), w.path("store")]);
  await api.sync();
  await save("saved last");
  await everywhere(api);
});

test("a home copied to a second machine works beside the first, and neither loses anything", async () => {
  const { w, api, session, save, everywhere } = await backedUp();
  const twin = w.device("twin");
  copy(w.path("backup"), twin.home);
  const second = await twin.api(w.dir("twin-work"));
  await second.close({ cwd: api.cwd });
  await second.open({ session });
  for (const round of [1, 2]) {
    await Promise.all([save(`first machine ${round}`), save(`second machine ${round}`, second)]);
    await Promise.all([api.sync(), second.sync()]);
  }
  await everywhere(api, second);
});
