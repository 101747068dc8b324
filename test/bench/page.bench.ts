// How large an exported page is, and how soon a fresh tab shows it from disk.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Transcript } from "../conversation/transcript.ts";
import { use } from "../page/page.ts";
import { executablePath, launch } from "../web/chromium.ts";
import { git, INSTALLED, median, ms } from "./rig.ts";
import { shownAt, source } from "./web.bench.ts";

const [TURNS, CONVERSATIONS, FILES] = [200, 3, 20];
const DIST = join(INSTALLED, "dist");
const LOADS = 5;

const megabytes = (bytes) => `${(bytes / 1e6).toFixed(2)} MB`;

/** Each turn reads a file of 10 kB, adds a dozen lines to it, runs a command and answers. A hook saves it. */
async function autosavedTurns(api, repo) {
  mkdirSync(join(repo, "src"), { recursive: true });
  for (let file = 0; file < FILES; file++) writeFileSync(join(repo, `src/file${file}.ts`), source(file, 1));
  git(repo, "init", "-q", "-b", "main");
  git(repo, "add", "-A");
  git(repo, "commit", "-qm", "first");
  const { session } = await api.new({});
  const chats = Array.from({ length: CONVERSATIONS }, () => new Transcript(process.env.HOME, repo));
  for (let turn = 0; turn < TURNS; turn++) {
    const [chat, path] = [chats[Math.floor((turn * CONVERSATIONS) / TURNS)], join(repo, `src/file${turn % FILES}.ts`)];
    const prompt = `Handle case ${turn} too, and keep the earlier ones as they are.`;
    const payload = JSON.stringify({ cwd: repo, transcript_path: chat.path, prompt });
    await api.hook({ agent: "claude", event: "prompt", payload });
    const before = readFileSync(path, "utf8");
    const last = before.trimEnd().split("\n").at(-1);
    const added = source(turn, 2).replaceAll("value", `case${turn}_`).split("\n").slice(0, 12).join("\n");
    chat.say("user", prompt);
    use(chat, "Read", { file_path: path }, before);
    use(chat, "Edit", { file_path: path, old_string: last, new_string: `${last}\n${added}` }, "Updated.");
    writeFileSync(path, `${before}${added}\n`);
    use(chat, "Bash", { command: "npm test" }, `case ${turn} passed\n`.repeat(40));
    chat.say("assistant", `Case ${turn} is handled in **two** steps:\n\n- the \`input\` is checked\n- the tests pass`);
    await api.hook({ agent: "claude", event: "turn", payload });
  }
  return session;
}

export default async function ({ scratch }) {
  if (!executablePath)
    return [{ name: "the exported page", measured: "no Chromium is on PATH", target: "", met: false }];
  const [repo, home] = [join(scratch, "repo"), join(scratch, "device")];
  const { connect } = await import(join(DIST, "sdk.js"));
  const env = { ...process.env, WAYMARK_HOME: home };
  mkdirSync(home);
  writeFileSync(join(home, "config.toml"), '[agents]\nautosave = "turn"\n');
  const api = connect({ cwd: repo, env });
  const browser = await launch();
  try {
    const session = await autosavedTurns(api, repo);
    await api.sync();
    const started = performance.now();
    const {
      path,
      bytes,
      phrase,
      page: held,
    } = await api.exportSession({ session, file: join(scratch, "page.html"), html: true });
    const exporting = performance.now() - started;
    if (held.checkpoints !== TURNS) throw new Error(`the page has ${held.checkpoints} checkpoints`);
    const [loads, work] = [[], []];
    while (loads.length < LOADS) {
      const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
      const tools = await page.context().newCDPSession(page);
      await tools.send("Performance.enable", { timeDomain: "threadTicks" });
      await page.goto(`${pathToFileURL(path)}#${encodeURIComponent(phrase)}`, { waitUntil: "commit" });
      loads.push(await page.evaluate(shownAt, ".review .lead"));
      const { metrics } = await tools.send("Performance.getMetrics");
      work.push(1000 * metrics.find(({ name }) => name === "TaskDuration").value);
      await page.close();
    }
    const { size } = statSync(join(DIST, "page.html"));
    return [
      { name: "page: size without data", measured: megabytes(size), target: "under 1.5 MB", met: size < 1.5e6 },
      { name: "page: export 200 turns", measured: `${ms(exporting)}; ${megabytes(bytes - size)} of data` },
      {
        name: "page: show 200 turns",
        measured: `${ms(median(loads))}; the first time ${ms(loads[0])}; the page's CPU ${ms(median(work))}`,
        target: "under 2 s",
        met: median(loads) < 2000,
      },
    ];
  } finally {
    await browser.close();
    // Unlike `shutdown`, this waits until the daemon has written its last.
    execFileSync(process.execPath, [join(DIST, "waymark.cjs"), "daemon", "stop"], { env, stdio: "ignore" });
  }
}
