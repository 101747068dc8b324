import { execFileSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { TOKEN } from "../agents/samples.ts";
import { AGENTS, promptFor, setUpAgent } from "../support/agents.ts";
import { CLI, read, world, write } from "../support/world.ts";

const waymark = (...args) => [process.execPath, CLI, ...args];
const agentOn = (context, name, device) =>
  setUpAgent(context, name, { home: device.userHome, env: { WAYMARK_HOME: device.home } });

/** Every object that a device holds. */
function objectsOf({ home }) {
  const stores = readdirSync(join(home, "objects")).map((name) => join(home, "objects", name));
  const dump = (store) =>
    execFileSync("git", ["--git-dir", store, "cat-file", "--batch-all-objects", "--batch"], { maxBuffer: 2 ** 30 });
  return Buffer.concat(stores.map(dump));
}

test.for(AGENTS)(
  "the real %s resumes at the first of two turns on another device, and its hooks let it rewind",
  { timeout: 180_000 },
  async (name, context) => {
    const w = world();
    const { ann, bob } = await w.pair();
    const [hers, his] = [await agentOn(context, name, ann), await agentOn(context, name, bob)];
    const repo = w.repo({ "README.md": "hello\n" }, { name: "my_project.x" });
    const here = await ann.api(repo);
    await hers.turn(repo, `first prompt ${TOKEN}`, [
      { write: [join(repo, "one.txt"), "one\n"] },
      { text: "answer one" },
    ]);
    const first = await here.save({});
    expect(first).toMatchObject({ changes: [{ path: "one.txt" }], conversation: { agent: name } });
    await hers.turn(repo, "second prompt", [{ write: [join(repo, "two.txt"), "two\n"] }, { text: "answer two" }], {
      again: true,
    });
    await here.save({});
    await here.sync({});

    const clone = w.path("else where", "café");
    const there = await bob.api(clone);
    expect(await bob.text(w.root, "open", first.session, clone)).toContain(
      name === "opencode" ? "exec opencode " : `&& ${name} `,
    );
    expect(read(clone, "two.txt")).toBe("two\n");
    await there.restore({ ref: first.id });
    expect(existsSync(join(clone, "two.txt"))).toBe(false);
    await there.installAgents({ agents: [name] });

    const words = (prompt) => promptFor(name, prompt);
    const replies = [{ write: [join(clone, "three.txt"), "three\n"] }, { text: "answer three" }];
    write(clone, { "mine.txt": "by hand\n" });
    const sent = await his.run(waymark("resume", "--", words("third prompt")), clone, replies);
    for (const text of ["first prompt [REDACTED]", "answer one", join(clone, "one.txt"), "third prompt"])
      expect(sent).toContain(text);
    for (const text of ["second prompt", "answer two", `${repo}/`]) expect(sent).not.toContain(text);
    expect(read(clone, "three.txt")).toBe("three\n");

    const rewound = await his.run(waymark("rewind", "--summary", "that failed", "--prompt", "fourth prompt"), clone, [
      { text: "answer four" },
    ]);
    for (const text of ["answer one", "that failed", "fourth prompt"]) expect(rewound).toContain(text);
    for (const text of ["third prompt", "answer three"]) expect(rewound).not.toContain(text);
    expect([existsSync(join(clone, "three.txt")), read(clone, "mine.txt")]).toEqual([false, "by hand\n"]);

    const last = await there.save({});
    expect(last.parent).toBe(first.id);
    await there.sync({});
    await here.sync({});
    const said = (await here.conversation({ ref: last.id })).map(({ text }) => text).join("\n");
    expect(said).toMatch(/first prompt.*answer one.*that failed.*fourth prompt.*answer four/s);
    expect(["third prompt", "answer three", "answer four"].filter((text) => objectsOf(ann).includes(text))).toEqual([
      "answer four",
    ]);
    expect([TOKEN, "dummy-key", hers.server.url].filter((text) => objectsOf(bob).includes(text))).toEqual([]);
  },
);

test("the real Claude Code's subagents travel and its credentials do not, and the real Codex takes over", {
  timeout: 180_000,
}, async (context) => {
  const w = world();
  const { ann, bob } = await w.pair();
  const [hers, his, codex] = [
    await agentOn(context, "claude", ann),
    await agentOn(context, "claude", bob),
    await agentOn(context, "codex", bob),
  ];
  write(ann.userHome, { ".claude/.credentials.json": '{"note": "made-up-credential"}' });
  const repo = w.repo();
  const tool = {
    name: "Agent",
    input: { description: "look", prompt: "look around", subagent_type: "general-purpose" },
  };
  await hers.turn(repo, "delegate", [{ tool }, { text: "nothing here" }, { text: "finished" }]);
  const { session } = await ann.json(repo, "save", "--next", "write the parser");
  await ann.json(repo, "sync");

  const clone = w.clone(repo);
  const { resume } = await bob.json(clone, "open", session);
  const subagents = join(
    bob.userHome,
    ".claude/projects",
    clone.replace(/[^a-zA-Z0-9]/g, "-"),
    resume.command[2],
    "subagents",
  );
  const transcript = read(
    subagents,
    readdirSync(subagents).find((file) => file.endsWith(".jsonl")),
  );
  expect(["look around", clone, repo].map((text) => transcript.includes(text))).toEqual([true, true, false]);
  expect(await bob.json(clone, "save")).toMatchObject({ created: false });
  expect(await his.run(waymark("resume", "--", "go on"), clone)).toContain("nothing here");
  expect(objectsOf(bob).includes("made-up-credential")).toBe(false);

  const sent = await codex.run(waymark("resume", "--agent", "codex", "--", "take over"), clone);
  for (const text of ["write the parser", "delegate", "finished", "go on"]) expect(sent).toContain(text);
  expect(await bob.json(clone, "save")).toMatchObject({ conversation: { agent: "codex" } });
});
