// A made-up agent whose turns use edit tools, and a pull request with a story behind it.
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { Transcript } from "../conversation/transcript.ts";
import { read, write } from "../support/world.ts";
import { AUTOSAVE, agentIn } from "../turns/agent.ts";

export const PULL = "https://forge.invalid/acme/shop/pull/7";

export async function editorIn(device, cwd) {
  const agent = await agentIn(device, cwd);
  const use = (name, input, act) => {
    const id = `toolu_${randomUUID()}`;
    agent.chat.say("assistant", [{ type: "tool_use", id, name, input }]);
    act();
    agent.chat.say("user", [{ type: "tool_result", tool_use_id: id, content: "ok" }]);
  };
  const tools = {
    write: (path, content) =>
      use("Write", { file_path: join(cwd, path), content }, () => write(cwd, { [path]: content })),
    edit: (path, old_string, new_string) =>
      use("Edit", { file_path: join(cwd, path), old_string, new_string }, () =>
        write(cwd, { [path]: read(cwd, path).replace(old_string, new_string) }),
      ),
    run: (command, act) => use("Bash", { command }, act),
  };
  return {
    api: agent.api,
    /** Begins another conversation. */
    clear() {
      agent.chat = new Transcript(device.userHome, cwd);
    },
    /** A turn. Without `hooks`, nothing saves or captures it. Resolves to its checkpoint. */
    async ask(prompt, work, answer = "Done.", { hooks = true } = {}) {
      if (hooks) await agent.hook("prompt", { prompt });
      agent.chat.say("user", prompt);
      work(tools);
      agent.chat.say("assistant", answer);
      return hooks ? (await agent.hook("turn")).checkpoint : null;
    },
  };
}

const CART = "export function total(items) {\n  let sum = 0;\n  // TODO: discounts\n  return sum;\n}\n";

/** Ann builds a feature in three conversations, publishes it, and then tries something else. Bob has no clone. */
export async function pullRequest(w) {
  const { ann, bob, space } = await w.pair();
  ann.configure(AUTOSAVE);
  const repo = w.repo({ "src/cart.js": CART, "README.md": "# Shop\n", "other.txt": "one\n" });
  const agent = await editorIn(ann, repo);
  const { api, ask } = agent;
  const { session } = await api.new({ name: "discounts", space });
  const first = await ask(
    "Add discount codes",
    (tools) => {
      tools.write("src/codes.js", 'export const CODES = { WELCOME: 0.1 };\nexport const LABEL = "Discuont";\n');
      tools.edit("src/cart.js", "  // TODO: discounts\n", "  sum -= discount(items);\n");
    },
    "Codes live in **codes.js**.",
  );
  await ask("Try a rules engine", (tools) => tools.write("src/engine.js", "export class Engine {}\n"));
  await api.restore({ ref: first });
  agent.clear();
  write(repo, { "README.md": "# Shop\nAsk Ann about codes.\n" });
  await ask("Test the codes", (tools) => tools.write("test/codes.test.js", 'test("welcome", check);\n'));
  await api.noteHandoff({ summary: "Codes work; stacking is not decided.", next: ["Decide on stacking"] });
  agent.clear();
  const last = await ask("Fix the typo", (tools) => tools.edit("src/codes.js", "Discuont", "Discount"));
  const published = await api.publish({});
  await api.link({ url: PULL });
  await api.restore({ ref: first });
  agent.clear();
  const stray = await ask("Rewrite it in Rust", (tools) => tools.write("main.rs", "fn main() {}\n"));
  await api.sync({});
  return { ann, bob, repo, agent, session, first, last, stray, published };
}

/** Lists a file's changed lines in the whole diff, each with its prompt or the kind of its step. */
export function creditsIn({ files, steps }, path) {
  const { patch, lines } = files.find((file) => file.path === path);
  const changed = patch.split("\n").filter((line) => /^[+-]/.test(line));
  return changed.map((line, at) => [line, steps[lines[at]]?.turn?.prompt ?? steps[lines[at]]?.kind]);
}

export const outline = ({ steps }) =>
  steps.map(({ kind, turn, attempt, files }) => [
    `${attempt === null ? "" : "abandoned: "}${turn?.prompt ?? kind}`,
    ...files.map(({ path }) => path),
  ]);
