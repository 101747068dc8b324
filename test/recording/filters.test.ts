// biome-ignore-all lint/suspicious/noControlCharactersInRegex: terminal output is made of them
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { readSpool } from "../../src/session/recording/read-spool.ts";
import { redactOutput } from "../../src/session/recording/redact.ts";
import { DrawingFilter } from "../../src/text/terminal-escapes.ts";
import { scratch } from "../support/scratch.ts";

const BODY = "wWPw5k4aXcaT4fNP0UcnZwJUVFk6LO0pINUx";
const TOKEN = `ghp_${BODY}`;

const filtered = (pieces) => {
  const filter = new DrawingFilter();
  return pieces.map((piece) => filter.pass(piece)).join("");
};
const cutAt = (text, cuts) => {
  const places = [0, ...cuts.map((cut) => cut % (text.length + 1)).sort((a, b) => a - b), text.length];
  return places.slice(1).map((end, at) => text.slice(places[at], end));
};
const cuts = fc.array(fc.nat(), { maxLength: 12 });

const DRAWING = [
  "\x1b[1;38;2;1;2;3m",
  "\x1b[4:3m",
  "\x1b[2J",
  "\x1b[5;9H",
  "\x1b[K",
  "\x1b[?1049h",
  "\x1b[?25l",
  "\x1b7",
  "\x1b(0",
  "\r\n\t\b",
  "é漢🙂",
];
const NOT_DRAWING = [
  "\x1b]52;c;aGk=\x07",
  "\x1b]0;title\x1b\\",
  "\x1b]8;;https://example.com\x1b\\",
  "\x1b]11;?\x07",
  "\x1bP$qm\x1b\\",
  "\x1b_Gf=100;AAAA\x1b\\",
  "\x1bkname\x1b\\",
  ...[
    "6n",
    "c",
    ">q",
    "21t",
    "8;1;1t",
    "?u",
    ">1u",
    ">4;2m",
    "?2004h",
    "?1000h",
    "?25$p",
    "3J",
    "5i",
    "1;2;3;4;5T",
  ].map((end) => `\x1b[${end}`),
  "\x1bZ",
  "\x05",
  "\x07",
  "\x9b",
];

test("what draws comes through and nothing else does, wherever the output is cut", () => {
  const parts = fc.array(fc.constantFrom(...DRAWING, ...NOT_DRAWING, "text"), { maxLength: 20 });
  const property = fc.property(parts, cuts, (chosen, places) => {
    const wanted = chosen.filter((part) => !NOT_DRAWING.includes(part)).join("");
    expect(filtered(cutAt(chosen.join(""), places))).toBe(wanted);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
  expect(filtered(["\x1b[?1000;25;2004h"])).toBe("\x1b[?25h");
});

test("dropping an escape never joins what is left into another", () => {
  const noise = fc.string({
    unit: fc.constantFrom(..."\x1b\x1b\x1b[]P\\?;256nm \x07\x00\x18\x9b\x9c\n"),
    maxLength: 24,
  });
  const property = fc.property(noise, cuts, (text, places) => {
    const rest = filtered(cutAt(text, places)).replace(/\x1b\[[\d;]*[mP]|\x1b\[\?25[hl]/g, "");
    expect(rest).not.toMatch(/[\x00-\x07\x10-\x1f\x7f-\x9f]/);
  });
  fc.assert(property, { seed: 2, numRuns: 3000 });
});

test("a secret is redacted wherever events split it, and the text around it keeps its events", async () => {
  const property = fc.asyncProperty(cuts, async (places) => {
    const pieces = await redactOutput(["before ", ...cutAt(`a=${TOKEN} b=${TOKEN}`, places), "\r\n", "after"]);
    expect(pieces.join("")).toBe("before a=[REDACTED] b=[REDACTED]\r\nafter");
    expect([pieces[0], pieces.at(-1)]).toEqual(["before ", "after"]);
  });
  await fc.assert(property, { seed: 3, numRuns: 100 });
});

test("a secret is found when grep highlights a part of it, or an escape runs into it", async () => {
  const shown = [
    `\x1b[01;31m\x1b[Kghp_\x1b[m\x1b[K${BODY}\r\n`,
    `\x1b(B\x1b[m${TOKEN}\r\n`,
    `word\x1b[9;1H${TOKEN}\x1b8x`,
  ];
  expect(await redactOutput(shown)).toEqual([
    "\x1b[01;31m\x1b[K[REDACTED]\x1b[m\x1b[K\r\n",
    "\x1b(B\x1b[m[REDACTED]\r\n",
    "word\x1b[9;1H[REDACTED]\x1b8x",
  ]);
});

/** A spool, and what successive saves take from it. */
function spool() {
  const path = join(scratch(), "spool");
  let cursor = { offset: 0, skip: 0, size: "80x24" };
  return {
    path,
    print: (text) => appendFileSync(path, `${JSON.stringify([1, "o", text])}\n`),
    async save(running) {
      const segments = [];
      for await (const { events, to } of readSpool(path, cursor, { redact: true, running })) {
        segments.push(events.map(([, , text]) => text).join(""));
        cursor = to;
      }
      return segments;
    },
  };
}

test("a save in the middle of a secret takes no part of it", async () => {
  const key = [
    "-----BEGIN RSA PRIVATE KEY-----",
    "MIIE".repeat(16),
    "Qk9E".repeat(16),
    "-----END RSA PRIVATE KEY-----",
  ];
  const text = `token ${TOKEN} and\r\n${key.join("\r\n")}\r\nend`;
  const property = fc.asyncProperty(cuts, async (places) => {
    const { print, save } = spool();
    let saved = "";
    for (const piece of cutAt(text, places)) {
      print(piece);
      saved += (await save(true)).join("");
    }
    saved += (await save(false)).join("");
    expect(saved).not.toMatch(/ghp|wWPw|pINUx|MIIE|Qk9E/);
    expect(saved).toMatch(/^token \[REDACTED\] and\r\n.*end$/s);
  });
  await fc.assert(property, { seed: 4, numRuns: 40 });
});

test("a long spool is cut into segments that lose nothing, and a half-written line waits", async () => {
  const { path, print, save } = spool();
  const lines = Array.from({ length: 2500 }, (_, at) => `${BODY} ${at} ${"x ".repeat(500)}ghp_`);
  for (const line of ["ghp_", ...lines, `${BODY} `]) print(line);
  appendFileSync(path, '[2,"o","la');
  const segments = await save(true);
  expect(segments).toHaveLength(3);
  expect(segments.join("") === `ghp_${lines.join("")}${BODY} `.replaceAll(TOKEN, "[REDACTED]")).toBe(true);
  appendFileSync(path, 'te "]\n');
  expect(await save(true)).toEqual(["late "]);
  expect(await save(false)).toEqual([]);
});
