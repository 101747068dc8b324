// The index's own two halves, on a real SQLite file and with no daemon.
import { join } from "node:path";
import { expect, test } from "vitest";
import { messagesIn } from "../../src/agents/read.ts";
import { IndexFile } from "../../src/search/index-file.ts";
import { Reader } from "../../src/search/reader.ts";
import { readStretch } from "../../src/search/threads.ts";
import { Writer } from "../../src/search/writer.ts";
import { jsonl } from "../agents/samples.ts";
import { scratch } from "../support/scratch.ts";

const originOf = (agent) => ({ agent, id: "one", root: "/work", directory: "" });

/** Indexes messages in the plain form, and returns a search of them. */
async function indexOf(messages) {
  const path = join(scratch(), "index.db");
  const writer = new Writer(await IndexFile.forWriting(path));
  writer.keepOnly([]);
  const listed = [{ id: "c", time: 0, agent: "plain", wording: [] }];
  const [{ n }] = writer.list({ space: "a", session: "s" }, { name: "work", time: 0 }, listed);
  const chunks = messages.map((one) => Buffer.from(jsonl(typeof one === "string" ? { role: "user", text: one } : one)));
  const stretch = { origin: originOf("plain"), chunks, inherited: [], restart: null };
  writer.addMessages({ checkpoint: n, conversation: "x", subagent: null }, stretch, []);
  const reader = new Reader(await IndexFile.forReading(path));
  const all = { unfinished: false, sessions: null, agent: null, since: null, limit: 20 };
  return (text, more = {}) => reader.find({ ...all, text, ...more });
}

const marks = ({ excerpt, highlights }) => highlights.map(([start, end]) => excerpt.slice(start, end));

test("identifiers, paths, accents and CJK text are found as people type them, and the match is marked", async () => {
  const find = await indexOf([
    "call authService.refreshAccessToken() first",
    "MAX_RETRY_COUNT is in src/net/http-client.ts",
    "the parseHTTPResponse of JavaScript",
    "Le café de Zürich, Straße und Łódź",
    "a resume\u0301 of plain naive words",
    "数据库连接失败了，请重试",
    "データベースのﾊﾟｽﾜｰﾄﾞを使うretry処理",
    "데이터베이스를 고쳤다",
    "Привет, Ёжик 🚀 \x1b[31mfatal\x1b[0m",
  ]);
  for (const [typed, ...marked] of [
    ["refreshAccessToken", "refreshAccessToken"],
    ["refreshaccesstoken", "refreshAccessToken"],
    ["refresh_access_token", "refreshAccessToken"],
    ["AccessToken", "AccessToken"],
    ["Service.refreshAccess", "Service.refreshAccess"],
    ["token auth", "auth", "Token"],
    ["maxRetryCount", "MAX_RETRY_COUNT"],
    ["retry_count", "RETRY_COUNT"],
    ["net/http-client.ts", "net/http-client.ts"],
    ["HTTPResponse", "HTTPResponse"],
    ['"of javascript"', "of JavaScript"],
    ["CAFE zurich", "café", "Zürich"],
    ["cafe\u0301", "café"],
    ["strasse lodz", "Straße", "Łódź"],
    ["résumé naïve", "resumé", "naive"],
    ["败", "败"],
    ["连接", "连接"],
    ["数据库连接", "数据库连接"],
    ["データベース", "データベース"],
    ["パスワード", "ﾊﾟｽﾜｰﾄﾞ"],
    ["retry処理", "retry処理"],
    ["데이터베이스", "데이터베이스"],
    ["привет ежик", "Привет, Ёжик"],
    ["🚀", "🚀"],
    ["fatal", "fatal"],
  ])
    expect(find(typed).map(marks), typed).toEqual([marked]);
  for (const typed of ["接连", "テータ", '"zurich cafe"', "refreshAcc", "token zurich"])
    expect(find(typed), typed).toEqual([]);
  expect(find("refreshAcc", { unfinished: true }).map(marks)).toEqual([["refreshAcc"]]);
});

test("punctuation and FTS5's syntax in a query are plain text", async () => {
  const find = await indexOf([
    "cats AND dogs, NOT birds",
    "cats",
    "written in C",
    "written in C++ at last",
    "prose: x",
  ]);
  const excerpts = (text) => find(text).map(({ excerpt }) => excerpt);
  for (const typed of [
    "cats NOT birds",
    "cats AND",
    '"cats',
    'dogs"',
    "-birds",
    "^dogs*",
    "(dogs",
    "{dogs}:",
    "dogs\0",
  ])
    expect(excerpts(typed).slice(0, 1), typed).toEqual([typed === '"cats' ? "cats" : "cats AND dogs, NOT birds"]);
  for (const typed of [
    "cats OR mice",
    "NEAR(cats dogs)",
    "cat*",
    "prose:cats",
    '""',
    "*",
    "'; DROP TABLE words",
    "\ud800",
  ])
    expect(excerpts(typed), typed).toEqual([]);
  expect(excerpts("C++")).toEqual(["written in C++ at last", "written in C"]);
});

test("the best hit has the words together and in a prompt, also for a word in thousands of messages", async () => {
  const output = (result) => ({ role: "assistant", tools: [{ name: "Bash", result }] });
  const filler = "lorem ipsum ".repeat(100);
  const find = await indexOf([
    "fix the socket timeout",
    output(`${filler} a socket timeout ${filler}`),
    "a timeout on some socket",
    ...Array.from({ length: 2100 }, (_, at) => output(`the line ${at}`)),
  ]);
  const hits = find("socket timeout");
  expect(hits.map(({ message }) => message)).toEqual(["message-1", "message-2", "message-3"]);
  expect(hits[1].excerpt).toMatch(/^….{20,80}a socket timeout.{100,200}…$/);
  expect(find("the").map(({ role }) => role)).toEqual(["user", ...Array(19).fill("assistant")]);
});

const time = (n) => new Date(1e12 + n * 1000).toISOString();
const TURNS = {
  plain: (n) => [
    { role: "user", text: `ask ${n}` },
    { role: "assistant", text: `answer ${n}` },
  ],
  codex: (n) =>
    ["user", "assistant"].map((role) => ({
      timestamp: time(n),
      type: "response_item",
      payload: { type: "message", role, content: [{ type: "input_text", text: `${role} ${n}` }] },
    })),
  claude: (n) =>
    ["user", "assistant"].map((type, at) => ({
      type,
      uuid: `${n}${type}`,
      parentUuid: at > 0 ? `${n}user` : `${n - 1}assistant`,
      timestamp: time(n),
      message: { content: `${type} ${n}` },
    })),
};

test.for(Object.keys(TURNS))("a growing %s transcript is parsed from its last prompt, with the right ids", (agent) => {
  const chunks = [];
  let restart = null;
  for (let n = 0; n < 12; n++) {
    chunks.push(Buffer.from(jsonl(...TURNS[agent](n))));
    const part = chunks.slice(restart?.chunk);
    const read = readStretch({ origin: originOf(agent), chunks: part, inherited: [], restart });
    const named = (messages) => messages.map(({ id, text }) => [id, text]);
    expect(part.length).toBeLessThanOrEqual(2);
    expect(named(read.messages)).toEqual(named(messagesIn(agent, Buffer.concat(chunks))).slice(-4));
    restart = read.restart;
  }
  const rewound = [Buffer.from(jsonl(...TURNS[agent](20).slice(1)))];
  expect(readStretch({ origin: originOf(agent), chunks: rewound, inherited: [], restart })).toBeNull();
});
