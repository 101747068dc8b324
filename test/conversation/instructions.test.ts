import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findConversation, rebuildConversation, withoutInstructions } from "../../src/agents/index.ts";
import { jsonl } from "../agents/samples.ts";
import { AGENTS, promptFor, setUpAgent } from "../support/agents.ts";
import { CLI, world, write } from "../support/world.ts";

const PERSONAL = {
  claude: ".claude/CLAUDE.md",
  codex: ".codex/AGENTS.md",
  pi: ".pi/agent/AGENTS.md",
  gemini: ".gemini/GEMINI.md",
  qwen: ".qwen/QWEN.md",
  opencode: ".config/opencode/AGENTS.md",
  copilot: ".copilot/copilot-instructions.md",
};

/** Sets up an agent whose instruction file, memory and system prompt each hold a word that begins with `who`. */
async function agentOf(context, name, device, cwd, who) {
  const env = { WAYMARK_HOME: device.home };
  const agent = await setUpAgent(context, name, { home: device.userHome, env });
  write(device.userHome, {
    [PERSONAL[name]]: `${who}_RULE`,
    [`.claude/projects/${cwd.replace(/[^a-zA-Z0-9]/g, "-")}/memory/MEMORY.md`]: `${who}_MEMORY`,
    "prompt.md": `${who}_PROMPT`,
    ".copilot/instructions/more.instructions.md": `---\napplyTo: "**"\n---\n${who}_PROMPT`,
  });
  const file = join(device.userHome, "prompt.md");
  if (name === "gemini") agent.env.GEMINI_SYSTEM_MD = file;
  if (name === "opencode") agent.env.OPENCODE_CONFIG_CONTENT = JSON.stringify({ instructions: [file] });
  const args = { codex: ["-c", `model_instructions_file="${file}"`], gemini: [], copilot: [], opencode: [] }[name];
  const say = (prompt) => [...(args ?? ["--append-system-prompt", `${who}_PROMPT`]), promptFor(name, prompt)];
  return { run: agent.run, say };
}

test.for(AGENTS)(
  "the real %s gets a teammate's history with this device's instructions, and the teammate's are never stored",
  { timeout: 120_000 },
  async (name, context) => {
    const w = world();
    const { ann, bob } = await w.pair();
    const repo = w.repo({ "sub/a.txt": "a\n", ".gitignore": "*.md\n" });
    const clone = w.clone(repo);
    const [hers, his] = [
      await agentOf(context, name, ann, repo, "ANN"),
      await agentOf(context, name, bob, clone, "BOB"),
    ];
    write(repo, { "sub/CLAUDE.local.md": "ANN_NESTED", "sub/GEMINI.md": "ANN_NESTED", "GEMINI.md": "ANN_IGNORED" });
    if (name === "opencode") write(repo, { "sub/AGENTS.md": "ANN_NESTED" });
    const reader = { claude: "Read", gemini: "read_file", opencode: "read" }[name];
    const input = { [name === "opencode" ? "filePath" : "file_path"]: join(repo, "sub/a.txt") };
    const reads = reader ? [{ tool: { name: reader, input } }] : [];
    const first = await hers.run([name, ...hers.say("first prompt")], repo, [...reads, { text: "answer one" }]);
    for (const text of ["ANN_RULE", "ANN_PROMPT"]) expect(first).toContain(text);
    const here = await ann.api(repo);
    const { session } = await here.save({});
    await here.sync({});
    await bob.json(clone, "open", session);

    const sent = await his.run([process.execPath, CLI, "resume", "--", ...his.say("second prompt")], clone);
    for (const text of ["first prompt", "answer one", "second prompt", "BOB_RULE", "BOB_PROMPT"])
      expect(sent).toContain(text);
    expect(sent.match(/ANN_[A-Z]+/g)).toBeNull();
    const stored = readdirSync(join(bob.home, "objects")).map((store) =>
      execFileSync("git", [
        "--git-dir",
        join(bob.home, "objects", store),
        "cat-file",
        "--batch-all-objects",
        "--batch",
      ]),
    );
    expect(stored.join("")).toContain("answer one");
    expect(stored.join("").match(/ANN_[A-Z]+/g)).toBeNull();

    // An earlier version of Waymark stored the transcript as it was.
    const { origin, files } = findConversation({ env: { HOME: ann.userHome }, root: repo });
    const whole = { origin, files: files.map((file) => ({ name: file.name, bytes: readFileSync(file.path) })) };
    const { transcript } = await rebuildConversation(whole, { env: { HOME: w.dir("third") }, root: clone }, Date.now());
    expect(readFileSync(transcript, "utf8").match(/ANN_[A-Z]+/g)).toBeNull();
  },
);

const codexItem = (role, text) => ({ type: "message", role, content: [{ type: "input_text", text }] });

test.for([
  [
    "codex",
    {
      type: "compacted",
      payload: {
        replacement_history: [
          codexItem("developer", "PRIVATE"),
          codexItem("user", "# AGENTS.md instructions\nPRIVATE"),
          codexItem("user", "kept"),
        ],
      },
    },
  ],
  ["pi", { type: "compaction", summary: "kept", systemMessage: { role: "system", content: "PRIVATE" } }],
  ["gemini", { $set: { messages: [{ content: [{ text: "<session_context>PRIVATE" }] }, { content: "kept" }] } }],
  [
    "qwen",
    { systemPayload: { compressedHistory: [{ parts: [{ text: "<system-reminder>PRIVATE" }, { text: "kept" }] }] } },
  ],
  ["qwen", { systemPayload: { systemInstruction: "PRIVATE", history: [{ parts: [{ text: "kept" }] }] } }],
  [
    "claude",
    {
      type: "attachment",
      attachment: { type: "queued_command", prompt: "kept" },
      rendered: [{ content: "PRIVATE" }],
      renderedRole: "system",
    },
  ],
])("instructions inside another %s record are removed, and the rest of it stays", ([agent, record]) => {
  const left = withoutInstructions(agent, Buffer.from(jsonl(record))).toString();
  expect([left.includes("kept"), left.includes("PRIVATE")]).toEqual([true, false]);
});
