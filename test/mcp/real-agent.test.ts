import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { setUpAgent } from "../support/agents.ts";
import { USAGE } from "../support/model-server.ts";
import { read, world, write } from "../support/world.ts";

test.for(["claude", "codex", "opencode", "copilot"])(
  "%s makes three sibling attempts and a proposal, and remembers what it tried",
  async (name, context) => {
    const w = world();
    const [ann, repo] = [w.device(), w.repo()];
    const agent = await setUpAgent(context, name, {
      home: ann.userHome,
      env: { WAYMARK_HOME: ann.home, GIT_CONFIG_NOSYSTEM: "1" },
    });
    const api = await ann.api(repo);
    await api.installAgents({ agents: [name] });
    if (name === "codex") {
      // Otherwise Codex begins the turn without the tools, if the machine is busy.
      const entry = "[mcp_servers.waymark]\n";
      const settings = read(ann.userHome, ".codex/config.toml");
      const waiting = settings.replace(entry, `${entry}required = true\nstartup_timeout_sec = 120\n`);
      write(ann.userHome, { ".codex/config.toml": waiting });
    }

    // A scripted model answers sooner than an agent flushes its transcript, which no real one does.
    const written = (n) => () => {
      if (name === "opencode") return;
      const result = `(File created|Created file|Updated the following files).*way-${n}.txt`;
      return vi.waitUntil(
        () => spawnSync("grep", ["-rqE", "--include=*.jsonl", result, ann.userHome]).status === 0,
        60_000,
      );
    };
    const attempt = (n) => [
      { mcp: ["restore", { ref: "start" }] },
      { write: [join(repo, `way-${n}.txt`), `approach ${n}\n`] },
      { mcp: ["save", { title: `Attempt ${n}`, labels: [`way-${n}`] }], after: written(n) },
    ];
    const request = await agent.turn(repo, "Try three ways", [
      { mcp: ["save", { title: "Start", labels: ["start"] }] },
      ...[1, 2, 3].flatMap(attempt),
      { mcp: ["restore", { ref: "way-2" }] },
      { write: [join(repo, "why.txt"), "the second is best\n"] },
      { mcp: ["propose", { title: "Take the second way", description: "It is the shortest." }] },
      { text: "I proposed the second." },
    ]);
    for (const n of [1, 2, 3]) expect(request).toContain(`approach ${n}`);

    const [start, ...tips] = await api.log();
    expect(tips.map(({ title, parent, agent }) => [title, parent, agent])).toEqual(
      [1, 2, 3].map((n) => [`Attempt ${n}`, start.id, name]),
    );
    const { attempts } = await ann.json(repo, "compare", "--run", "cat way-*");
    expect(attempts.map(({ run }) => run.text)).toEqual([1, 2, 3].map((n) => `approach ${n}\n`));
    // An agent may write a reply to its transcript just before or just after the tool runs.
    for (const { tokens } of attempts) expect(tokens.input / USAGE.input).toBeOneOf([2, 3, 4]);
    expect(JSON.stringify(await api.conversation({ ref: "way-3" }))).toContain("approach 1");

    const proposals = await api.proposals();
    expect(proposals).toMatchObject([
      { title: "Take the second way", parent: tips[1].id, proposedBy: expect.stringMatching(new RegExp(name, "i")) },
    ]);
    const accepted = await api.acceptProposal({ id: proposals[0].id });
    expect(await api.status()).toMatchObject({ checkpoint: accepted.id, changes: [] });
    expect(read(repo, "way-2.txt")).toBe("approach 2\n");
    expect((await api.blame({ path: "way-2.txt" })).ranges).toMatchObject([
      { by: "agent", agent: name, checkpoint: tips[1].id, prompt: { text: "Try three ways" } },
    ]);
  },
);

test("an agent that rolled back its own detour resumes with the summary in the detour's place", async (context) => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const agent = await setUpAgent(context, "claude", { home: ann.userHome, env: { WAYMARK_HOME: ann.home } });
  const api = await ann.api(repo);
  await api.installAgents({ agents: ["claude"] });
  await agent.turn(repo, "Speed it up", [
    { mcp: ["save", { title: "Start", labels: ["start"] }] },
    { write: [join(repo, "cache.txt"), "a doomed cache\n"] },
    { mcp: ["rollback", { ref: "start", summary: "Caching gave stale answers" }] },
    { text: "I gave up." },
  ]);
  expect((await api.status()).changes).toEqual([]);

  const { command, cwd } = await api.resume({ args: ["Go on"] });
  const request = await agent.run(command, cwd, [{ text: "Trying an index." }]);
  expect(request).toContain("Speed it up");
  expect(request).toContain("Caching gave stale answers");
  expect(request).not.toContain("a doomed cache");
});
