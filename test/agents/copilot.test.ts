import { mkdirSync, readFileSync, rmSync, symlinkSync, utimesSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import {
  completeHookPayload,
  cutBefore,
  findConversation,
  possibleTranscripts,
  readConversation,
  rebuildConversation,
  resumeCommand,
  settingsFilesIn,
  withoutInstructions,
} from "../../src/agents/index.ts";
import { adapterOf } from "../../src/agents/registry.ts";
import { asTyped } from "../../src/text/typed-prompt.ts";
import { setUpAgent } from "../support/agents.ts";
import { USAGE } from "../support/model-server.ts";
import { scratch } from "../support/scratch.ts";
import { world } from "../support/world.ts";
import { jsonl, NOW, put, SESSION, said, store, storedAs } from "./samples.ts";

async function device(context) {
  const [root, agent] = [scratch(), await setUpAgent(context, "copilot")];
  const place = { env: agent.env, root };
  const resume = async (stored, replies) => {
    const rebuilt = await rebuildConversation(stored, place, NOW);
    return agent.run(resumeCommand(rebuilt, { prompt: "go on" }), rebuilt.cwd, replies);
  };
  return { ...agent, root, place, resume };
}

test("the real Copilot CLI gets all ten turns of a transcript that Waymark wrote", async (context) => {
  const ann = await device(context);
  const time = new Date(NOW).toISOString();
  const messages = Array.from({ length: 20 }, (_, n) => ({ role: n % 2 ? "assistant" : "user", text: `<${n}>`, time }));
  const records = adapterOf("copilot").write(messages, { id: SESSION, cwd: "/home/ann/app", time });
  const stored = storedAs("copilot", jsonl(...records), { id: SESSION });
  expect(said(readConversation(stored))).toEqual(messages.map(({ role, text }) => `${role}: ${text}`));
  const sent = JSON.parse(await ann.resume(stored)).messages;
  expect(sent.slice(1, 21)).toMatchObject(messages.map(({ role, text }) => ({ role, content: text })));
});

test("the real Copilot CLI's subagent, plan and compaction travel, and its instructions and permissions do not", async (context) => {
  const [ann, bob] = [await device(context), await device(context)];
  put(join(ann.home, ".copilot/copilot-instructions.md"), "ANN_RULE");
  const input = { name: "look", description: "look", prompt: "look around", agent_type: "general-purpose" };
  const replies = [{ tool: { name: "task", input: { ...input, mode: "sync" } } }, { text: "nothing here" }];
  await ann.run(["copilot", "--allow-all", "--prompt=write plan.md"], ann.root, replies);
  await ann.turn(ann.root, "/compact", [{ text: "the gist" }], { again: true });
  put(join(dirname(findConversation(ann.place).transcript), "plan.md"), "the plan");
  const stored = store(findConversation(ann.place));
  const [{ bytes }] = stored.files;
  expect([bytes, withoutInstructions("copilot", bytes)].map((one) => one.includes("ANN_RULE"))).toEqual([true, false]);
  expect(bytes.includes('"allowAllPermissions":true')).toBe(true);

  const { messages, subagents, tokens, unread } = readConversation(stored);
  expect(messages.map(({ role }) => role)).toEqual(["user", "assistant", "assistant", "compaction"]);
  expect(subagents.map((subagent) => [subagent.call, ...said(subagent)])).toEqual([
    [messages[1].tools[0].id, "user: look around", "assistant: nothing here"],
  ]);
  expect([tokens.output, unread]).toEqual([3 * USAGE.output, []]);
  expect(readConversation(cutBefore(stored, messages[1].id)).subagents).toEqual([]);

  const sent = await bob.resume(stored);
  expect([sent.includes("the gist"), sent.includes("nothing here")]).toEqual([true, false]);
  const [main, plan] = findConversation(bob.place).files.map(({ path }) => readFileSync(path, "utf8"));
  expect([main.includes("allowAllPermissions"), plan]).toEqual([false, "the plan"]);
});

test("the real Copilot CLI's turn is saved once, with its last answer, and not when a subagent ends", async (context) => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const agent = await setUpAgent(context, "copilot", { home: ann.userHome, env: { WAYMARK_HOME: ann.home } });
  ann.configure('[agents]\nautosave = "turn"');
  const api = await ann.api(repo);
  await api.installAgents({ agents: ["copilot"] });
  const input = { name: "a", description: "a", prompt: "look around", agent_type: "general-purpose", mode: "sync" };
  await agent.turn(repo, "tidy up", [
    { write: [join(repo, "a.txt"), "one\n"] },
    { tool: { name: "task", input } },
    { text: "nothing here" },
    { text: "all tidy" },
  ]);
  const log = await api.log();
  expect(log.map(({ title }) => title)).toEqual(["tidy up"]);
  expect((await api.conversation({ ref: log[0].id })).at(-1).text).toBe("all tidy");
});

test("other projects' idle conversations are looked at once, and a hook finds one that has moved", async () => {
  const [home, root] = [scratch(), join(scratch(), "it's: here")];
  mkdirSync(root);
  const place = { env: { HOME: home }, root };
  const folder = join(home, ".copilot/session-state", SESSION);
  const start = { type: "session.start", data: { sessionId: SESSION, context: { cwd: "/elsewhere" } } };
  const transcript = put(join(folder, "events.jsonl"), jsonl(start));
  utimesSync(put(join(folder, "workspace.yaml"), "id: x\ncwd: /elsewhere\n"), 1, 1);
  expect(possibleTranscripts(place)).toEqual([]);
  // Without this file the transcript would be listed, if its folder were looked at again.
  rmSync(join(folder, "workspace.yaml"));
  expect(possibleTranscripts(place)).toEqual([]);

  put(join(folder, "workspace.yaml"), `cwd: '${root.replaceAll("'", "''")}'\n`);
  const payload = JSON.stringify({ sessionId: SESSION, cwd: root });
  const completed = await completeHookPayload({ agent: "GitHub Copilot CLI", event: "prompt", payload }, place.env);
  expect(JSON.parse(completed).transcript_path).toBe(transcript);
  expect(findConversation(place, { agent: "copilot", transcript }).origin.id).toBe(SESSION);
  expect(findConversation(place).origin.id).toBe(SESSION);
});

test("only the parts of .github that Copilot CLI obeys are settings, also behind a symlink", () => {
  const root = scratch();
  const hook = '{"hooks": {"Stop": [{"bash": "./run.sh"}]}}';
  const files = { ".GitHub/Hooks/a.json": hook, "run.sh": "", ".GitHub/workflows/ci.yml": "", "real/mcp.json": "{}" };
  for (const [path, content] of Object.entries(files)) put(join(root, path), content);
  mkdirSync(join(root, "web"));
  symlinkSync("../real", join(root, "web/.github"));
  expect(settingsFilesIn(root, ["", "web"], ["copilot"]).map(({ path }) => path)).toEqual([
    ".GitHub/Hooks/a.json",
    "real/mcp.json",
    "run.sh",
    "web/.github",
  ]);
});

test("a skill that Copilot CLI's screen has expanded is read as it was typed", () => {
  const expanded = (rest) =>
    `The user explicitly invoked the "/waymark-rewind" skill. Go.\n\n<skill-context name="x">\nBody\n${rest}</skill-context>`;
  expect([expanded(""), expanded("\nARGUMENTS: 2 restart\n")].map(asTyped)).toEqual([
    "/waymark-rewind",
    "/waymark-rewind 2 restart",
  ]);
});
