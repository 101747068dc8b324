// Times finding, reading, rebuilding and redacting transcripts: node test/agents/measure.mjs
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { buildSync } from "esbuild";

const source = join(import.meta.dirname, "../../src/agents");
const outfile = join(import.meta.dirname, "../../.cache/measure/agents.mjs");
buildSync({
  entryPoints: [join(source, "index.ts")],
  bundle: true,
  format: "esm",
  platform: "node",
  packages: "external",
  outfile,
});
const agents = await import(outfile);

const home = realpathSync(mkdtempSync(join(tmpdir(), "wm-measure-")));
const place = { env: { HOME: home }, root: home };
const line = (record) => `${JSON.stringify(record)}\n`;
function put(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}
async function time(what, work) {
  const start = performance.now();
  const result = await work();
  console.log(`${(performance.now() - start).toFixed(0).padStart(6)} ms  ${what}`);
  return result;
}

try {
  const code = readdirSync(source).map((name) => readFileSync(join(source, name), "utf8").slice(0, 4000));
  const key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ type: "pkcs8", format: "pem" });
  const sessionId = randomUUID();
  const rows = [];
  for (let size = 0, n = 0; size < 100e6; size += rows[n++].length) {
    const message = { content: n % 500 === 0 ? key : code[n % code.length] };
    rows.push(line({ type: "user", uuid: `m${n}`, parentUuid: `m${n - 1}`, sessionId, cwd: home, message }));
  }
  const project = join(home, ".claude/projects", home.replace(/[^a-zA-Z0-9]/g, "-"));
  for (let n = 0; n < 2000; n++) {
    put(join(project, `${randomUUID()}.jsonl`), rows[1]);
    const payload = { id: randomUUID(), cwd: "/elsewhere", base_instructions: code[0].repeat(5) };
    put(
      join(home, `.codex/sessions/2026/01/${n % 30}/rollout-${payload.id}.jsonl`),
      line({ type: "session_meta", payload }),
    );
  }
  const bytes = Buffer.from(rows.join(""));
  put(join(project, `${sessionId}.jsonl`), bytes);

  await time("find among 4,000 transcripts, the first time", () => agents.findConversation(place));
  const { origin, transcript } = await time("find again", () => agents.findConversation(place));
  await time("find, given a hook's transcript", () => agents.findConversation(place, { agent: "claude", transcript }));
  const stored = { origin, files: [{ name: agents.MAIN, bytes }] };
  await time("read 100 MB", () => agents.readConversation(stored));
  await time("rebuild 100 MB", () => agents.rebuildConversation(stored, place, Date.now()));
  await time("load the redaction rules", () => agents.redactText(""));
  await time("redact one 4 KB line", () => agents.redactText(rows[1]));
  await time("redact 100 MB, in chunks of about 1 MB", async () => {
    for (let n = 0; n < rows.length; n += 300) await agents.redactText(rows.slice(n, n + 300).join(""));
  });
} finally {
  rmSync(home, { recursive: true });
}
