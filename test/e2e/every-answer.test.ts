import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { expect, onTestFinished, test, vi } from "vitest";
import { Log } from "../../daemon/machine/log.ts";
import { routes } from "../../daemon/routes.ts";
import { socketPath } from "../../src/api/home.ts";
import { LINES } from "../../src/api/protocol.ts";
import { exchange, post } from "../../src/api/transport.ts";
import { Transcript } from "../conversation/transcript.ts";
import { scratch } from "../support/scratch.ts";
import { git, world, write } from "../support/world.ts";

const DEEP = `${"[".repeat(20_000)}${"]".repeat(20_000)}`;
const CUT = "[cut: nested too deep to show]";

test("a value nested too deep in a transcript or a hook's payload is shown as cut, and everything else works", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  await api.new({});
  const chat = new Transcript(ann.userHome, repo);
  chat.say("user", "one");
  const thinking = { type: "thinking", thinking: `the token is ghp_${"a1B2c3D4e".repeat(4)}`, signature: "x" };
  const input = { file_path: join(repo, "a.txt"), content: "two\n", extra: "DEEP" };
  chat.say("assistant", [thinking, { type: "tool_use", id: "call", name: "Write", input }]);
  chat.say("user", [{ type: "tool_result", tool_use_id: "call", content: "ok", extra: "DEEP" }]);
  const { asked } = chat.turn("again");
  write("/", { [chat.path]: chat.text.replaceAll('"DEEP"', DEEP), [join(repo, "a.txt")]: "two\n" });
  const payload = JSON.stringify({ cwd: repo, transcript_path: chat.path, tool_input: "DEEP" }).replace('"DEEP"', DEEP);
  await api.hook({ agent: "claude", event: "turn", payload });
  const { id } = await api.save({});

  expect(JSON.stringify(await api.conversation({}))).toContain(CUT);
  for (const format of ["markdown", "specstory", "json"])
    expect((await api.exportConversation({ format })).text).toContain(CUT);
  expect(await ann.text(repo, "conversation", "--full")).toContain(CUT);
  expect((await api.show({ ref: id })).id).toBe(id);
  expect(await ann.text(repo, "blame", "a.txt")).toContain("two");
  expect(await ann.text(repo, "handoff")).toContain("again");

  const client = new Client({ name: "test-agent", version: "1" });
  await client.connect(
    new StdioClientTransport({ command: process.execPath, args: [ann.cli, "mcp"], cwd: repo, env: ann.env }),
  );
  onTestFinished(() => client.close());
  expect((await client.callTool({ name: "conversation", arguments: {} })).content[0].text).toContain(CUT);

  await ann.json(repo, "rewind", asked, "--only", "conversation");
  const rebuilt = Transcript.resumed(ann.userHome, await api.resume({}));
  expect(rebuilt.text).toContain('"one"');
  expect(rebuilt.text).not.toContain('"again"');
});

test("a request that is nested too deep is refused by name, or its unknown field is ignored", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  await api.ping();
  await expect(api.save({ title: JSON.parse(DEEP) })).rejects.toMatchObject({ code: "usage" });
  const ask = async (field) => {
    const body = `{"cwd":${JSON.stringify(repo)},"${field}":${DEEP}}`;
    let last = "";
    for await (const line of exchange({ socket: socketPath(ann.home), headers: {} }, "/v1/save", body)) last = line;
    return JSON.parse(last);
  };
  expect(await ask("title")).toMatchObject({ error: { code: "usage" } });
  expect(await ask("unknown")).toHaveProperty("result.id");
});

/** The real routes, around a `conversation` handler that misbehaves. */
function routesWith(conversation, subscribe = undefined) {
  const log = new Log(join(scratch(), "log"));
  return routes({
    device: { subscribe },
    handlers: { conversation },
    build: "1",
    log,
    admit: (_caller, _cwd, work) => work(),
  });
}

const message = (input) => ({
  ...{ index: 0, id: "1", turn: null, role: "assistant", text: "", thinking: "", time: null, model: null },
  ...{ tokens: null, cost: null, tools: [{ id: "1", name: "tool", input, result: null, subagent: null }] },
});
const tooLong = {
  toJSON: () => "x".repeat(2 ** 31),
};

test.for([
  ["is too large to write", () => [message(tooLong)], "answer-too-large"],
  ["is no JSON", () => [message(1n)], "internal"],
  ["does not fit its schema", () => [{}], "internal"],
  ["is a failure that is no error", () => Promise.reject("text"), "internal"],
])("an answer that %s becomes an error, whether plain, in lines, or after a warning", async ([, answer, code]) => {
  for (const [accept, warnings] of [
    ["application/json", []],
    [LINES, []],
    [LINES, ["careful", 1n]],
  ]) {
    const app = routesWith((_device, _request, call) => {
      for (const warning of warnings) call.warn(warning);
      return answer();
    });
    const response = await app.request("/v1/conversation", { method: "POST", body: "{}", headers: { accept } });
    const lines = (await response.text()).trimEnd().split("\n");
    expect(lines.map((line) => JSON.parse(line))).toMatchObject([
      ...warnings.slice(0, 1).map((warning) => ({ warning })),
      { error: { code } },
    ]);
  }
});

test.for([
  ["an event cannot be written", [{ type: "sync", space: 1n }]],
  ["its listener has stopped reading", Array(20_000).fill({ type: "sync", space: "a" })],
])("a stream of events ends when %s, and the sender is not disturbed", async ([, events]) => {
  const listeners = new Set();
  const app = routesWith(null, (listener) => {
    listeners.add(listener);
    return () => listeners.delete(listener);
  });
  const response = await app.request("/v1/events");
  expect(listeners.size).toBe(1);
  for (const event of events) for (const listener of listeners) listener(event);
  await expect.poll(() => listeners.size).toBe(0);
  expect((await response.text()).length).toBeLessThan(1000);
});

test("a client waits for a slow operation while the daemon answers pings, and gives up on a daemon that is frozen", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ ".gitattributes": "*.slow filter=slow\n" })];
  const api = await ann.api(repo);
  await api.save({});
  const [{ pid, log }, target] = [await api.ping(), { socket: socketPath(ann.home), headers: {} }];
  const pings = () => readFileSync(log, "utf8").split('"ping"').length;
  git(repo, "config", "filter.slow.clean", `until [ -e '${w.path("go")}' ]; do sleep 0.05; done; cat`);
  write(repo, { "a.slow": "text" });
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => vi.useRealTimers());

  const slow = post(target, "save", { cwd: repo });
  for (let check = 0; check < 10; check++) {
    const before = pings();
    vi.advanceTimersByTime(5000);
    while (pings() === before) await post(target, "spaces", {});
  }
  write(w.root, { go: "" });
  expect(await slow).toHaveProperty("id");

  process.kill(pid, "SIGSTOP");
  try {
    const frozen = post(target, "status", { cwd: repo });
    vi.advanceTimersByTime(30_000);
    await expect(frozen).rejects.toMatchObject({ code: "daemon-stuck" });
  } finally {
    process.kill(pid, "SIGCONT");
  }
});
