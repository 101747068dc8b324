import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { SCREEN_AGENTS, setUpScreens } from "../support/screen.ts";
import { read, world } from "../support/world.ts";

test.for(SCREEN_AGENTS)(
  "on its own screen, the real %s resumes a rebuilt conversation, takes back a shell edit, and restarts without a turn",
  async (name, context) => {
    const here = world();
    const [ann, repo] = [here.device(), here.repo()];
    const agent = await setUpScreens(context, name, ann);
    const api = await ann.api(repo);
    await api.installAgents({ agents: [name] });
    await api.save({});

    const first = await agent.open(repo);
    await first.turn("keep this", [{ shell: "echo two > a.txt" }]);
    await first.interruptedTurn("stopped early", [{ shell: "echo half > half.txt" }]);
    await first.newConversation();
    await first.turn("begin again");
    await first.turn("wrong turn", [{ shell: "echo wrong > a.txt" }]);
    expect(await first.exit()).toBe(0);
    await api.rewind({});

    const screen = await agent.open(repo, "waymark", "resume");
    const resumed = await screen.turn("bad idea", [{ shell: "echo bad > a.txt; rm half.txt; touch junk.txt" }]);
    expect(resumed).toContain("begin again");
    for (const text of ["wrong turn", "keep this"]) expect(resumed).not.toContain(text);
    expect(read(repo, "a.txt")).toBe("bad\n");

    const told = await screen.rewind();
    expect([read(repo, "a.txt"), read(repo, "half.txt")]).toEqual(["two\n", "half\n"]);
    expect(existsSync(join(repo, "junk.txt"))).toBe(false);
    expect(told).toMatch(/Report from Waymark.{1,40}bad idea.{1,200}junk\.txt/);
    await screen.shows('Waymark went back to before "bad idea"');

    await screen.rewindAndRestart("bad idea");
    const restarted = await screen.turn("better idea");
    expect(restarted).toContain("begin again");
    for (const text of ["bad idea", "Report from Waymark"]) expect(restarted).not.toContain(text);
    expect(await screen.exit()).toBe(0);
  },
);
