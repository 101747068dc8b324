import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { setUpAgent } from "../support/agents.ts";
import { programInTerminal } from "../support/terminal.ts";
import { read, world, write } from "../support/world.ts";
import { Transcript } from "./transcript.ts";

/** A workspace with three turns, each of which wrote its number into a.txt. */
async function threeTurns() {
  const here = world();
  const [ann, repo] = [here.device(), here.repo()];
  const api = await ann.api(repo);
  await api.save({});
  const chat = new Transcript(ann.userHome, repo);
  const payload = (fields) => JSON.stringify({ cwd: repo, transcript_path: chat.path, ...fields });
  for (const number of ["1", "2", "3"]) {
    chat.turn(`turn ${number}`, () => write(repo, { "a.txt": number }));
    await api.hook({ agent: "claude", event: "turn", payload: payload() });
  }
  /** Runs the prompt hook and, unless that blocks the prompt, records it and an answer as Claude Code does. */
  async function type(args, fields = {}) {
    const input = payload({ prompt: `/waymark-rewind ${args}`, ...fields });
    const answer = JSON.parse((await ann.run(repo, "hook", "claude", "prompt", { input })).stdout || "{}");
    if (!answer.hookSpecificOutput) return answer;
    const name = "<command-message>waymark-rewind</command-message>\n<command-name>/waymark-rewind</command-name>";
    chat.say("user", `${name}\n<command-args>${args}</command-args>`);
    chat.say("assistant", "Taken back.");
    await api.hook({ agent: "claude", event: "turn", payload: payload() });
    return answer;
  }
  return { here, ann, repo, api, chat, type };
}

test("each rewind command goes one turn further back, and one that cannot be done is kept from the model", async () => {
  const { repo, api, type } = await threeTurns();
  expect(await type("", { agent_id: "a subagent" })).toEqual({});
  expect(await type("everything")).toMatchObject({ decision: "block", reason: expect.stringContaining("Usage") });
  expect(await type("4")).toMatchObject({ decision: "block", reason: expect.stringContaining("has 3 turns left") });
  expect(read(repo, "a.txt")).toBe("3");
  expect((await type("")).hookSpecificOutput.additionalContext).toMatch(/before "turn 3".*"a.txt"/);
  expect(read(repo, "a.txt")).toBe("2");
  await type("2");
  expect(read(repo, "a.txt")).toBe("one\n");
  await api.undo({});
  expect(read(repo, "a.txt")).toBe("2");
});

test("only an agent that Waymark started is restarted, in the rewound conversation and with its arguments", async () => {
  const { here, ann, repo, api, chat, type } = await threeTurns();
  expect((await type("restart")).reason).toContain("quit and run `waymark resume`");
  const [, , second] = (await api.resume({})).command;
  expect(second).not.toBe(chat.id);

  write(here.root, { "bin/claude": '#!/bin/sh\necho "started $*"\nread code\nexit $code\n' }, 0o755);
  ann.env.PATH = `${here.path("bin")}:${ann.env.PATH}`;
  const running = programInTerminal(ann, repo, process.execPath, ann.cli, "resume", "--", "--model", "m");
  await running.shows(`started --resume ${second} --model m`);
  const { resume } = await ann.json(repo, "rewind", "--restart");
  expect(read(repo, "a.txt")).toBe("1");
  await running.answer(`started --resume ${resume.command[2]} --model m`, "7\r");
  expect(await running.ended).toBe(7);
  expect(await ann.text(repo, "rewind", "--restart")).toContain("no agent was restarted");
});

// Claude Code and Codex are tested on their screens.
test.for(["pi", "gemini", "qwen", "opencode", "copilot"])(
  "the real %s's rewind command takes back a turn and tells the model",
  async (name, context) => {
    const here = world();
    const [ann, repo] = [here.device(), here.repo()];
    const agent = await setUpAgent(context, name, { home: ann.userHome, env: { WAYMARK_HOME: ann.home } });
    const api = await ann.api(repo);
    await api.installAgents({ agents: [name] });
    await api.save({});
    await agent.turn(repo, "bad idea", [{ write: [join(repo, "junk.txt"), "junk\n"] }]);
    expect(read(repo, "junk.txt")).toBe("junk\n");
    const sent = await agent.turn(repo, "/waymark-rewind", [], { again: true });
    expect(existsSync(join(repo, "junk.txt"))).toBe(false);
    expect(sent).toMatch(/Report from Waymark.{1,40}bad idea.{1,200}junk\.txt/);
  },
);
