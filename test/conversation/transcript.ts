// A made-up Claude Code conversation, written where the real one would write it.
import { randomUUID } from "node:crypto";
import { appendFileSync, mkdirSync, readdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { jsonl } from "../agents/samples.ts";

export class Transcript {
  /** A new conversation in `cwd`, or with `id` one that is there already. */
  constructor(home, cwd, id = undefined) {
    this.cwd = cwd;
    this.id = id ?? randomUUID();
    this.path = join(home, ".claude/projects", cwd.replace(/[^a-zA-Z0-9]/g, "-"), `${this.id}.jsonl`);
    this.last = id
      ? JSON.parse(
          this.text
            .trimEnd()
            .split("\n")
            .findLast((line) => line.includes('"uuid"')),
        ).uuid
      : null;
    mkdirSync(dirname(this.path), { recursive: true });
  }

  /** The conversation that a `resume` command takes up. */
  static resumed(home, { command, cwd }) {
    return new Transcript(home, cwd, command[2]);
  }

  get text() {
    return readFileSync(this.path, "utf8");
  }

  append(bytes) {
    appendFileSync(this.path, bytes);
  }

  /** Returns the message's id. */
  say(type, content) {
    const [parentUuid, uuid] = [this.last, randomUUID()];
    const where = { cwd: this.cwd, sessionId: this.id, timestamp: new Date().toISOString() };
    this.append(jsonl({ parentUuid, type, uuid, ...where, message: { role: type, content } }));
    this.last = uuid;
    return uuid;
  }

  /** A prompt, a shell command whose effect is `act`, and an answer. Returns the three messages' ids. */
  turn(prompt, act = () => {}) {
    const call = `toolu_${randomUUID()}`;
    const asked = this.say("user", prompt);
    const called = this.say("assistant", [{ type: "tool_use", id: call, name: "Bash", input: { command: "make" } }]);
    act();
    this.say("user", [{ type: "tool_result", tool_use_id: call, content: `made ${this.cwd}/out` }]);
    return { asked, called, answered: this.say("assistant", "Done.") };
  }
}

/** What the user said in the conversation that a checkpoint or capture holds. */
export async function prompts(api, ref) {
  return (await api.conversation({ ref })).filter(({ role }) => role === "user").map(({ text }) => text);
}

/** Now and then a writer copies its log's entries into one of these, which is no part of any one save's upload. */
const isSegment = (name) => /^log\/\w+\/\d+-\d+$/.test(name);

/** The size of a folder store without its logs' segments, or of those alone. */
export function bytesIn(folder, { segments = false } = {}) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => isSegment(name) === segments);
  const stats = names.map((name) => statSync(join(folder, name), { throwIfNoEntry: false }));
  return stats.reduce((sum, entry) => sum + (entry?.isFile() ? entry.size : 0), 0);
}
