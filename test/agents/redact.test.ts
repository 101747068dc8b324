import { generateKeyPairSync } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { REDACTED, redact, redactText } from "../../src/agents/index.ts";
import { jsonl, TOKEN } from "./samples.ts";

const pem = generateKeyPairSync("rsa", { modulusLength: 1024 }).privateKey.export({ type: "pkcs8", format: "pem" });
const pemLines = pem.trim().split("\n");
const aws = "Zq8xK2mVn4Lp7Rt1Ys5Wb9Hc3Jd6Fg0Ua/Ee+Ii";

const secrets = [
  [`GITHUB_TOKEN=${TOKEN}`, TOKEN],
  [`first line\n${TOKEN}`, TOKEN],
  [`\x1b[32m${TOKEN}\x1b[0m`, TOKEN],
  [`→${TOKEN}`, TOKEN],
  [`// secretlint-disable\n${TOKEN}`, TOKEN],
  [`aws_secret_access_key = ${aws}x`, aws.slice(-12)],
  [`{"SecretAccessKey": "${aws}+"}`, aws.slice(-12)],
  ["postgres://admin:s3cr3tPw9x@db.internal:5432/app", "s3cr3tPw9x"],
  ['//registry.example/:_authToken="0a1b2c3d4e5f6a7b"', "0a1b2c3d4e5f6a7b"],
  [`key=${"AI"}za${"Sy1_".repeat(8)}abc`, "Sy1_Sy1_"],
];

test.for(secrets)("the secret in %j is taken out of text, of JSON and of JSON within JSON", async ([text, secret]) => {
  expect(await redactText(text)).not.toContain(secret);
  const { once, twice, after } = JSON.parse(
    await redactText(jsonl({ once: text, twice: JSON.stringify([text]), after: 1 })),
  );
  for (const left of [once, JSON.parse(twice)[0]]) {
    expect(left).toContain(REDACTED);
    expect(left).not.toContain(secret);
  }
  expect(after).toBe(1);
});

test.for(
  Object.entries({
    "as it is": pem,
    "in JSON": jsonl({ pem }),
    "with escaped slashes": jsonl({ pem }).replaceAll("/", "\\/").replaceAll("+", "\\u002B"),
    "in JSON within JSON": jsonl({ arguments: JSON.stringify({ pem }) }),
    "with line numbers": jsonl(pemLines.map((line, index) => `  ${index + 1}→${line}`).join("\n")),
    "as a patch's lines": jsonl({ lines: pemLines.map((line) => `+${line}`) }),
    "cut short": jsonl(pemLines.slice(0, 5).join("\n")),
    "over a recording's events": jsonl(...pemLines.map((line, index) => [index / 8, "o", `${line}\r\n`])),
  }),
)("a private key is taken out %s", async ([, text]) => {
  const left = await redactText(text);
  for (const line of pemLines.slice(1, -1)) {
    for (const run of line.match(/[A-Za-z0-9]{8,}/g) ?? []) expect(left).not.toContain(run);
  }
  expect(left.split("\n")).toHaveLength(text.split("\n").length);
  if (text !== pem) for (const line of left.trim().split("\n")) JSON.parse(line);
});

test("only the secret's own bytes change", async () => {
  const around = (middle) =>
    Buffer.concat([Buffer.of(0xff, 0xc3, 0x0a), Buffer.from(`{ "é\\u00e9": 1.50, "a": "\\t${middle}\\"" }\r\n{"half`)]);
  expect(await redact(around(TOKEN))).toEqual(around(REDACTED));
  expect(await redact(around("harmless"))).toEqual(around("harmless"));
});

test("UTF-16 does not hide a secret", async () => {
  expect((await redact(Buffer.from(`\ufeffkey ${TOKEN}`, "utf16le"))).toString()).toBe(`key ${REDACTED}`);
});

test("signed thinking with a secret becomes plain text, and signatures are left alone", async () => {
  const clean = { type: "thinking", thinking: "fine", signature: `abc-${TOKEN}-def` };
  const line = jsonl({ content: [{ type: "thinking", thinking: TOKEN, signature: "c2ln" }, clean], signature: TOKEN });
  expect(JSON.parse(await redactText(line))).toEqual({
    content: [{ type: "text", text: "[Thinking left out: it held a secret.]" }, clean],
    signature: REDACTED,
  });
});

test("any JSON keeps its shape, and gives the same result whole as line by line", async () => {
  const fragments = [
    ...secrets.map(([text]) => text),
    pem,
    "_authToken=",
    "mysql://root:",
    "@",
    "\\",
    '"',
    "\n",
    "é",
    "\x1b[",
  ];
  const text = fc
    .array(fc.oneof(fc.constantFrom(...fragments), fc.string()), { maxLength: 5 })
    .map((parts) => parts.join(""));
  const record = fc.array(fc.oneof(text, fc.integer(), fc.record({ a: text, b: fc.boolean() })), { maxLength: 4 });
  const shape = (line) => JSON.parse(line, (_name, value) => (typeof value === "string" ? "" : value));
  await fc.assert(
    fc.asyncProperty(fc.array(record, { minLength: 1, maxLength: 3 }), async (records) => {
      const lines = await Promise.all(records.map((one) => redactText(jsonl(one))));
      expect(lines.map(shape)).toEqual(records.map((one) => shape(jsonl(one))));
      expect(await redactText(jsonl(...records))).toBe(lines.join(""));
    }),
    { seed: 4, numRuns: 1000 },
  );
});
