import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { ElicitRequestSchema } from "@modelcontextprotocol/sdk/types.js";
import { expect, onTestFinished, test } from "vitest";
import { read, world, write } from "../support/world.ts";

/** The official client, on `waymark mcp`. With `onElicit` it is one that can ask the person. */
async function mcp(device, cwd, onElicit) {
  const client = new Client(
    { name: "test-agent", version: "1" },
    { capabilities: onElicit ? { elicitation: {} } : {} },
  );
  if (onElicit) client.setRequestHandler(ElicitRequestSchema, ({ params }) => onElicit(params));
  await client.connect(
    new StdioClientTransport({ command: process.execPath, args: [device.cli, "mcp"], cwd, env: device.env }),
  );
  onTestFinished(() => client.close());
  const attempt = (name, input = {}) => client.callTool({ name, arguments: input });
  async function call(name, input) {
    const { isError, content, structuredContent } = await attempt(name, input);
    expect(isError, content[0].text).toBeFalsy();
    expect(content[0].text.length).toBeLessThanOrEqual(24_000);
    expect(JSON.parse(content[0].text)).toEqual(structuredContent);
    return structuredContent;
  }
  return { client, attempt, call };
}

const bytesIn = (folder) =>
  readdirSync(folder, { recursive: true }).reduce(
    (sum, name) => sum + (statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0),
    0,
  );

test("the official client makes three sibling attempts and a proposal, and a person compares and accepts", async () => {
  const w = world();
  const [ann, repo] = [
    w.device(),
    w.repo({ "a.txt": "one\n", "check.sh": "grep -q 2 a.txt || { echo wrong; exit 3; }\n" }),
  ];
  const { client, attempt, call } = await mcp(ann, repo);
  const { tools } = await client.listTools();
  const named = (test) => tools.filter(({ annotations }) => test(annotations)).map(({ name }) => name);
  expect(named((is) => is.readOnlyHint)).toEqual([
    "status",
    "log",
    "show",
    "diff",
    "compare",
    "conversation",
    "search",
    "read_handoff",
  ]);
  expect(named((is) => !is.readOnlyHint && !is.destructiveHint)).toEqual(["save", "propose", "write_handoff"]);
  expect(named((is) => is.destructiveHint)).toEqual(["restore", "rollback"]);
  expect(await attempt("status")).toMatchObject({
    isError: true,
    structuredContent: { error: { code: "no-session" } },
  });

  const start = await call("save", { title: "Start", labels: ["start"] });
  const tips = [];
  for (const n of [1, 2, 3]) {
    await call("restore", { ref: "start" });
    expect(read(repo, "a.txt")).toBe("one\n");
    write(repo, { "a.txt": `attempt ${n}\n`.repeat(n), [`only-${n}.txt`]: "x\n" });
    tips.push(await call("save", { title: `Attempt ${n}` }));
  }
  expect(tips.map(({ parent }) => parent)).toEqual([start.id, start.id, start.id]);
  expect(await call("log", { search: "attempt", limit: 2 })).toMatchObject({
    checkpoints: [{ id: tips[2].id, current: true }, { id: tips[1].id }],
    more: true,
  });
  expect(await call("compare")).toMatchObject({
    from: start.id,
    attempts: tips.map(({ id }, at) => ({ id, checkpoints: 1, insertions: at + 2, deletions: 1 })),
  });

  ann.env.TMPDIR = w.dir("tmp");
  const { attempts } = await ann.json(
    repo,
    "compare",
    ...tips.map(({ id }) => id),
    "--run",
    "ls; rm only-*; sh check.sh",
  );
  expect(attempts.map(({ run }) => [run.exitCode, run.text])).toEqual([
    [3, "a.txt\ncheck.sh\nonly-1.txt\nwrong\n"],
    [0, "a.txt\ncheck.sh\nonly-2.txt\n"],
    [3, "a.txt\ncheck.sh\nonly-3.txt\nwrong\n"],
  ]);
  expect(await ann.text(repo, "compare", "--run", "sh check.sh")).toMatch(
    /Attempt 1 +Attempt 2 +Attempt 3\nresult +failed \(3\).* passed.* failed \(3\).*\n {2}only-2\.txt +- +\+1 -0 +-\n.*wrong/s,
  );
  const slow = await ann.json(repo, "compare", "@", "--run", "sleep 600 & sleep 600", "--timeout", "0.1");
  expect(slow.attempts[0].run).toMatchObject({ timedOut: true, exitCode: 137 });
  expect(readdirSync(ann.env.TMPDIR)).toEqual([]);
  expect(await call("status")).toMatchObject({ checkpoint: tips[2].id, changes: [] });

  await call("restore", { ref: tips[1].id });
  write(repo, { "a.txt": "polished 2\n" });
  const proposed = await call("propose", { title: "Use attempt 2", description: "It passes." });
  expect(proposed).toMatchObject({ state: "waiting", changes: [{ path: "a.txt" }] });
  write(repo, { "a.txt": "later\n" });
  expect((await call("status")).proposals).toEqual([{ id: proposed.proposal, title: "Use attempt 2" }]);
  expect(await ann.text(repo, "proposals")).toMatch(/Use attempt 2\n {2}filled in by test-agent.*It passes\./s);
  const accepted = await ann.json(repo, "proposals", "accept", "--title", "Mine");
  expect(await call("show", { ref: accepted.id })).toMatchObject({
    title: "Mine",
    description: "It passes.",
    parent: tips[1].id,
  });
  expect((await call("diff")).patch).toContain("-polished 2\n+later\n");

  expect((await attempt("restore", { ref: "start", path: "a.txt" })).isError).toBe(true);
  expect((await attempt("restore", { ref: "nope" })).structuredContent.error).toMatchObject({ code: "unknown-ref" });
  expect((await attempt("drop", { ref: "start" })).isError).toBe(true);
  expect(read(repo, "a.txt")).toBe("later\n");

  await call("write_handoff", { summary: "Nearly there", next: ["Ship it"] });
  const back = await call("rollback", { ref: "start", summary: "Polishing broke it" });
  expect(back).toMatchObject({ checkpoint: start.id, wip: expect.any(String) });
  expect(read(repo, "a.txt")).toBe("one\n");
  const noted = await call("save", { title: "Notes" });
  expect((await call("read_handoff", { ref: noted.id })).note).toMatchObject({
    summary: "Nearly there",
    next: ["Ship it"],
    failed: ["Polishing broke it"],
  });
  await call("restore", { ref: back.wip });
  expect(read(repo, "a.txt")).toBe("later\n");
});

test("every answer is bounded, and a long patch comes whole in pages", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const { call } = await mcp(ann, repo);
  await call("save", { title: "Start", description: "long ".repeat(20_000) });
  write(
    repo,
    Object.fromEntries(Array.from({ length: 500 }, (_, at) => [`many/${"name".repeat(10)}${at}`, '"\x01"\n'])),
  );
  expect(await call("status")).toMatchObject({ changed: 500, truncated: expect.any(String) });
  expect(await call("log")).toMatchObject({ checkpoints: [{ title: "Start" }], truncated: expect.any(String) });
  let patch = "";
  for (let offset = 0; offset !== null; ) {
    const page = await call("diff", { offset });
    [patch, offset] = [patch + page.patch, page.nextOffset];
  }
  expect(patch === (await (await ann.api(repo)).diff()).patch).toBe(true);
  expect(patch.length).toBeGreaterThan(100_000);
});

test("a client that can ask puts a proposal to the person, and nothing syncs before they accept", async () => {
  const w = world();
  const [ann, repo, store] = [w.device(), w.repo(), w.store()];
  await ann.json(repo, "init", "--store", store.url);
  const api = await ann.api(repo);
  await api.save();
  await api.sync();
  const stored = bytesIn(store.url);
  const asked = [];
  const replies = [
    { action: "decline" },
    { action: "accept", content: {} },
    { action: "accept", content: { decision: "decline" } },
    { action: "accept", content: { decision: "accept", title: "Edited" } },
  ];
  const { call } = await mcp(ann, repo, (form) => {
    asked.push(form);
    return replies.shift();
  });
  const propose = (title) => {
    write(repo, { "a.txt": `${title}\n` });
    return call("propose", { title, description: "By the agent" });
  };
  expect((await propose("first")).state).toBe("waiting");
  expect((await propose("unanswered")).state).toBe("waiting");
  expect((await propose("second")).state).toBe("declined");
  expect(asked[0].message).toMatch(/filled in by test-agent\. It changes "a\.txt"/);
  expect(asked[0].requestedSchema.properties.title.default).toBe("first");
  await api.sync();
  expect(bytesIn(store.url)).toBe(stored);

  const third = await propose("third");
  expect(third).toMatchObject({ state: "accepted", title: "Edited" });
  expect(await api.show({ ref: "@" })).toMatchObject({
    id: third.checkpoint,
    title: "Edited",
    description: "By the agent",
  });
  ann.configure('[proposals]\naccept = "all"');
  expect(await propose("fourth")).toMatchObject({ state: "accepted", checkpoint: expect.any(String) });
  expect(asked).toHaveLength(4);
  expect(await api.status()).toMatchObject({ title: "fourth", changes: [] });
  expect((await api.proposals()).map(({ title }) => title)).toEqual(["first", "unanswered"]);
});
