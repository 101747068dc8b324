// Writes a made-up history of Claude Code conversations, the same for the same size.
import { mkdirSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const COMMON = "the to a of and in is it that for this with file test not on be error we return const if from".split(
  " ",
);
const SYLLABLES = "ba co de fi gu ha jo ke li mo nu pa qui ro sa te ul ve wi xo yu ze an er in on st tr".split(" ");
const VOCABULARY = 60_000;
const PROJECTS = 20;
const YEAR = 365 * 86_400_000;

/** Each conversation has one prompt with this phrase, which no other has. */
export const phraseOf = (n) => `reconcile the ledger${n} totals`;

/** The word with this rank. As in a language, the word of rank N is about 1/N as frequent as the first. */
export function wordOf(rank) {
  if (rank < COMMON.length) return COMMON[rank];
  let word = "";
  for (let left = rank; left > 0; left = Math.floor(left / SYLLABLES.length))
    word += SYLLABLES[left % SYLLABLES.length];
  return word;
}

function writerOfText() {
  let state = 1;
  const random = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  const words = Array.from({ length: VOCABULARY }, (_, rank) => wordOf(rank));
  const word = () => words[Math.floor(VOCABULARY ** random()) - 1];
  const name = () => word() + word().replace(/./, (first) => first.toUpperCase());
  const many = (count, make, gap) => Array.from({ length: Math.ceil(count * (0.2 + 1.6 * random())) }, make).join(gap);
  const hex = (length) => Array.from({ length }, () => Math.floor(random() * 16).toString(16)).join("");
  return {
    random,
    uuid: () => `${hex(8)}-${hex(4)}-4${hex(3)}-8${hex(3)}-${hex(12)}`,
    prose: (count) => `${many(count, word, " ")}.`,
    path: () => `src/${word()}/${word()}-${word()}.ts`,
    code: (lines) =>
      many(lines, () => `  const ${name()} = ${word()}.${word()}(${word()}); // ${word()} ${word()}`, "\n"),
  };
}

/**
 * Writes about `bytes` in `conversations` transcripts under `home`, for projects in `projects`, which need not exist.
 * Lengths vary as in real histories: most are short, and a few are many times the mean. Returns their folder and size.
 */
export function writeHistory({ home, projects, bytes, conversations }) {
  const { random, uuid, prose, path, code } = writerOfText();
  const folder = join(home, ".claude/projects");
  const weights = Array.from({ length: conversations }, () => 1 / (0.02 + random()) ** 1.2);
  const perWeight = bytes / weights.reduce((sum, weight) => sum + weight, 0);
  let written = 0;
  for (const [n, weight] of weights.entries()) {
    const [cwd, sessionId] = [join(projects, `project-${n % PROJECTS}`), uuid()];
    const about = { isSidechain: false, userType: "external", cwd, sessionId, gitBranch: `work-${n % 3}` };
    const lines = [];
    let [size, parentUuid, time] = [0, null, Math.floor(Date.now() - YEAR * (1.01 - n / conversations))];
    const say = (type, content, more = {}) => {
      time += 4000;
      const record = { parentUuid, ...about, type, message: { role: type, content, ...more }, uuid: uuid() };
      lines.push(`${JSON.stringify({ ...record, timestamp: new Date(time).toISOString() })}\n`);
      [size, parentUuid] = [size + lines.at(-1).length, record.uuid];
    };
    const reply = (content) =>
      say("assistant", content, { id: `msg_${uuid()}`, model: "model", usage: { input_tokens: 9, output_tokens: 9 } });
    do {
      say("user", lines.length === 0 ? `${prose(20)} Then ${phraseOf(n)}.` : prose(40));
      for (let calls = 1 + Math.floor(random() * 5); calls > 0; calls--) {
        const [id, input] = [`toolu_${uuid()}`, { file_path: join(cwd, path()) }];
        reply([
          { type: "text", text: prose(25) },
          { type: "tool_use", id, name: "Read", input },
        ]);
        say("user", [{ type: "tool_result", tool_use_id: id, content: code(50) }]);
      }
      reply([{ type: "text", text: prose(120) }]);
    } while (size < weight * perWeight);
    const project = join(folder, cwd.replace(/[^a-zA-Z0-9]/g, "-"));
    mkdirSync(project, { recursive: true });
    writeFileSync(join(project, `${sessionId}.jsonl`), lines.join(""));
    utimesSync(join(project, `${sessionId}.jsonl`), time / 1000, time / 1000);
    written += size;
  }
  return { folder, bytes: written };
}
