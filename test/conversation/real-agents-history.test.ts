import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { hitCommands } from "../../src/text/hit-commands.ts";
import { AGENTS, promptFor, setUpAgent } from "../support/agents.ts";
import { CLI, git, tree, world } from "../support/world.ts";

test("a history made by all the real agents is imported, found on another device once it is deleted, and resumed there in other agents", async (context) => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  const clone = w.clone(repo);
  git(repo, "switch", "-q", "-c", "retries");
  for (const name of AGENTS) {
    const agent = await setUpAgent(context, name, { home: ann.userHome });
    await agent.turn(repo, `why does the ${name} heron wait`, [{ text: `Because of the ${name} tide.` }]);
  }
  expect(await ann.json(repo, "agents", "import")).toMatchObject({ imported: AGENTS.length, projects: 1, skipped: [] });
  expect(await ann.json(repo, "agents", "import")).toMatchObject({ imported: 0, kept: AGENTS.length });
  // Not every agent records the branch.
  expect((await ann.json(repo, "sessions")).map(({ branch }) => branch).sort()).toEqual([null, "retries"]);
  await ann.json(repo, "sync");
  await ann.stop();
  for (const name of readdirSync(ann.userHome)) rmSync(join(ann.userHome, name), { recursive: true });

  const [api, files] = [await bob.api(clone), tree(clone)];
  await api.sync({});
  const hits = {};
  for (const name of AGENTS) {
    const found = await api.search({ text: `"the ${name} tide"`, project: clone, wait: true });
    expect(found, name).toMatchObject([{ agent: name, role: "assistant", imported: true }]);
    hits[name] = found[0];
  }
  const turns = process.env.WAYMARK_TEST_EVERY_AGENT ? AGENTS : ["opencode", "copilot"];
  for (const from of turns) {
    const to = AGENTS[(AGENTS.indexOf(from) + 2) % AGENTS.length];
    const agent = await setUpAgent(context, to, { home: bob.userHome, env: { WAYMARK_HOME: bob.home } });
    const resume = [...hitCommands(hits[from]).resume.slice(1), "--agent", to, "--", promptFor(to, "go on")];
    const sent = await agent.run([process.execPath, CLI, ...resume], clone);
    for (const text of [`why does the ${from} heron wait`, `Because of the ${from} tide.`, "go on"])
      expect(sent, `${from} to ${to}`).toContain(text);
  }
  expect(tree(clone)).toEqual(files);
});
