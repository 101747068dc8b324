// A session as a week of work leaves it: autosaved turns in three conversations, two people with long names, an
// abandoned attempt, a merge, labels, a hand-off note and a published tip.
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { jsonl } from "../agents/samples.ts";
import { Transcript } from "../conversation/transcript.ts";
import { git, read, write } from "../support/world.ts";
import { AUTOSAVE, agentIn } from "../turns/agent.ts";

export const LONG_NAMES = {
  session: "rate-limit-the-checkout-and-the-payment-webhooks-for-each-customer",
  project: "storefront-checkout-and-payments-service",
  space: "Payments and checkout platform team",
  base: "release/2027.01-payments-platform-migration",
  labels: ["ready-for-the-security-review-of-january", "load-tested"],
  owner: { user: "Maximiliana Wolfeschlegelsteinhausen", device: "maximilianas-macbook-pro-16-inch-2026" },
  mate: { user: "Oluwaseun Adebayo-Fernández", device: "build-workstation-third-floor-east" },
};

const FILES = [
  "src/limits/token-bucket.ts",
  "src/checkout/handlers/payment-webhooks/retry-after-header-for-each-customer.ts",
  "test/limits/token-bucket.test.ts",
  "docs/limits.md",
];

const PROMPTS = [
  "Add a token bucket to the checkout handler",
  "Keep the buckets in Redis, so that all instances share them",
  "Send Retry-After with each 429. The mobile app backs off by that header, and it only reads whole seconds, so round up and never send zero.",
  "The refill test is flaky. Use a fake clock",
  "Count webhooks apart from the customer's own requests",
  "Why does `take()` let 21 requests through when the limit is 20?",
  "Document the limits",
];

export const NOTE = {
  summary: "Checkout is limited for each customer, in Redis. The webhooks still share one bucket.",
  next: ["Give each webhook's sender its own bucket"],
  learnings: ["The mobile app reads `Retry-After` only in whole seconds"],
  failed: ["A sliding window, which took three calls to Redis for each request"],
  plan: { step: 3, of: 4 },
};

/** A made-up Claude Code whose turns edit a file, and record their tokens and cost. */
async function editorIn(device, cwd) {
  const agent = await agentIn(device, cwd);
  let [made, spent] = [0, 0];
  const answer = (content) => {
    const { chat } = agent;
    const usage = { input_tokens: 1400, output_tokens: 310, cache_read_input_tokens: 21_000 + 90 * made };
    const message = { role: "assistant", id: randomUUID(), model: "some-model", content, usage };
    const [parentUuid, uuid, timestamp] = [chat.last, randomUUID(), new Date().toISOString()];
    chat.append(jsonl({ parentUuid, type: "assistant", uuid, cwd, sessionId: chat.id, timestamp, message }));
    chat.last = uuid;
  };
  return Object.assign(agent, {
    clear() {
      agent.chat = new Transcript(device.userHome, cwd);
      spent = 0;
    },
    /** One turn, which adds a line to `path`. With `ends` false its turn hook never runs, so nothing saves it. */
    async edit(prompt, { path = FILES[made % FILES.length], ends = true } = {}) {
      await Promise.all([agent.hook("prompt", { prompt }), delay(2)]);
      const [id, before] = [`toolu_${randomUUID()}`, read(cwd, path)];
      const last = before.trimEnd().split("\n").at(-1);
      const line = `export const limit${++made} = { burst: ${10 + made}, perMinute: ${60 * made} };`;
      const input = { file_path: join(cwd, path), old_string: last, new_string: `${last}\n${line}` };
      agent.chat.say("user", prompt);
      answer([{ type: "tool_use", id, name: "Edit", input }]);
      write(cwd, { [path]: `${before}${line}\n` });
      agent.chat.say("user", [{ type: "tool_result", tool_use_id: id, content: "The file has been updated." }]);
      answer([{ type: "text", text: `I changed \`${path}\`, and the tests of the limits **pass**.` }]);
      spent += 0.07;
      agent.chat.append(jsonl({ type: "cost-state", totalCostUSD: spent }));
      return ends ? (await agent.hook("turn")).checkpoint : null;
    },
  });
}

function deviceOf(w, key, { user, device }) {
  const made = w.device(key);
  write(made.userHome, { ".gitconfig": `[user]\nname = ${user}\nemail = ${key}@example.com\n` });
  write(made.home, { "config.toml": `${AUTOSAVE}\n[device]\nname = "${device}"\n` });
  return made;
}

/**
 * Makes the session in the world `w`. Its main line has `turns` autosaved turns, at least 3, in three conversations. The
 * owner's workspace is `repo`, and is at the published tip. `agent.edit` adds turns there.
 */
export async function longSession(w, { turns = 200, names = LONG_NAMES } = {}) {
  const repo = w.repo(Object.fromEntries(FILES.map((path) => [path, `// ${path}\n`])), { name: names.project });
  git(repo, "checkout", "-q", "-B", names.base);
  git(repo, "commit", "-q", "--allow-empty", `--author=${names.owner.user} <owner@example.com>`, "-m", "Release 2.4.0");
  git(repo, "push", "-q", "-u", "origin", names.base);
  const [owner, mate] = [deviceOf(w, "owner", names.owner), deviceOf(w, "mate", names.mate)];
  const [agent, mates] = [await editorIn(owner, repo), await mate.api(w.clone(repo))];
  const { api } = agent;
  const [{ space }] = await Promise.all([api.init({ store: w.store().url, space: names.space }), mates.sessions({})]);
  await mates.join({ code: (await api.invite({ space })).code });
  const { session } = await api.new({ name: names.session, base: names.base, space });

  const line = [];
  const work = async (until) => {
    while (line.length < until) {
      const [round, prompt] = [Math.floor(line.length / PROMPTS.length), PROMPTS[line.length % PROMPTS.length]];
      line.push(await agent.edit(round === 0 ? prompt : `${prompt} (pass ${round + 1})`));
    }
  };
  await work(Math.ceil(turns / 3));
  const abandoned = [await agent.edit("Try a sliding window instead")];
  abandoned.push(await agent.edit("Make the sliding window use one call to Redis"));
  await api.rewind({ turns: 2 });
  agent.clear();
  await work(Math.ceil((2 * turns) / 3));

  await api.sync({});
  await mates.sync({});
  const { path } = await mates.open({ session, ref: line.at(-1) });
  write(path, { "test/load/two-hundred-customers.ts": "export const customers = 200;\n" });
  const { id: side } = await mates.save({ title: "Load-test with 200 customers", description: "It holds at **20**." });
  await mates.sync({});
  await api.sync({});

  agent.clear();
  await work(turns);
  await api.merge({ ref: side });
  const { id: tip } = await api.save({ title: "Bring in the load test", labels: names.labels, handoff: NOTE });
  await api.publish({});
  return { owner, mate, repo, agent, api, mates, session, line, abandoned, side, tip };
}
