import { expect, test } from "vitest";
import { shown } from "../following/rig.ts";
import { SCREEN_AGENTS, setUpScreens } from "../support/screen.ts";
import { git, tree, world } from "../support/world.ts";

test.for(SCREEN_AGENTS)(
  "setup, the real %s on its own screen, rewind and continue carry the work between two machines, with no save",
  async (name, context) => {
    const here = world();
    const [laptop, desktop, repo] = [here.device("laptop"), here.device("desktop"), here.repo()];
    const clone = here.clone(repo);
    const [first, second] = [await setUpScreens(context, name, laptop), await setUpScreens(context, name, desktop)];
    const synced = async (device, root) => {
      const api = await device.api(root);
      await expect.poll(async () => (await api.status({})).unsynced, { interval: 250 }).toBe(0);
    };
    const earlier = await second.open(here.dir("elsewhere"));
    await earlier.turn("something unrelated");
    await earlier.exit();

    const options = ["--yes", "--no-service"];
    expect((await laptop.json(repo, "setup", "--store", here.store().url, ...options)).agents).toContain(name);
    await desktop.json(clone, "setup", "--join", (await laptop.json(repo, "invite")).code, ...options);

    git(repo, "switch", "-qc", "feature");
    const screen = await first.open(repo);
    await screen.turn("build the feature", [{ shell: "echo built > feature.txt" }]);
    git(repo, "add", "-A");
    git(repo, "commit", "-qm", "Build the feature");
    await screen.newConversation();
    await screen.turn("polish it", [{ shell: "echo polished > feature.txt" }]);
    await expect.poll(() => laptop.json(repo, "status")).toMatchObject({ title: "polish it", unsavedTurns: false });
    await screen.interruptedTurn("add notes", [{ shell: "echo half > notes.txt" }]);
    await screen.turn("bad idea", [{ shell: "rm a.txt notes.txt; echo junk > junk.txt" }]);
    expect(await screen.exit()).toBe(0);
    await laptop.json(repo, "rewind");
    const wanted = { "a.txt": "one\n", "feature.txt": "polished\n", "notes.txt": "half\n" };
    expect(tree(repo)).toEqual(wanted);
    await synced(laptop, repo);

    const there = await second.open(clone, "waymark", "continue");
    expect([tree(clone), shown(clone)]).toEqual([wanted, shown(repo)]);
    const sent = await there.turn("finish the notes", [{ shell: "echo whole > notes.txt" }]);
    for (const text of ["polish it", "add notes"]) expect(sent).toContain(text);
    for (const text of ["bad idea", "build the feature", "something unrelated"]) expect(sent).not.toContain(text);
    expect(await there.exit()).toBe(0);
    const conversations = await desktop.json(clone, "conversation", "--list");
    expect(conversations.map(({ title, current }) => [title, current])).toEqual([
      ["build the feature", false],
      ["polish it", true],
    ]);
    await synced(desktop, clone);

    const back = await first.open(repo, "waymark", "continue");
    expect(tree(repo)).toEqual({ ...wanted, "notes.txt": "whole\n" });
    const last = await back.turn("what is left");
    for (const text of ["polish it", "add notes", "finish the notes"]) expect(last).toContain(text);
    expect(last).not.toContain("bad idea");
    expect(await back.exit()).toBe(0);
  },
);
