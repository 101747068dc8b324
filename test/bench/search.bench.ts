// Imports and indexes 1 GB of transcripts in 2,000 conversations, and searches them. WAYMARK_BENCH_SEARCH_MB scales it.
import { mkdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { phraseOf, wordOf, writeHistory } from "./history-files.ts";
import { INSTALLED, ms, race, run, timed } from "./rig.ts";

const MEGABYTES = Number(process.env.WAYMARK_BENCH_SEARCH_MB ?? 1000);
const CONVERSATIONS = Math.ceil(2 * MEGABYTES);
const ROUNDS = 7;
const MOST_MEMORY = 400e6;
const mb = (bytes) => `${Math.round(bytes / 1e6)} MB`;

function proc(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch {
    return "";
  }
}
const peakOf = (pid) => 1024 * Number(/VmHWM:\s*(\d+)/.exec(proc(pid, "status"))?.[1] ?? 0);
const helpersOf = (pid) =>
  proc(pid, `task/${pid}/children`)
    .split(" ")
    .filter((child) => child && proc(child, "cmdline").includes("search-"));

export default async function ({ scratch }) {
  const { connect } = await import(join(INSTALLED, "dist/sdk.js"));
  const [home, projects] = [join(scratch, "home"), join(scratch, "projects")];
  mkdirSync(home, { recursive: true });
  const { folder, bytes } = writeHistory({ home, projects, bytes: MEGABYTES * 1e6, conversations: CONVERSATIONS });
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    WAYMARK_HOME: join(home, "waymark"),
    AWS_EC2_METADATA_DISABLED: "true",
  };
  const api = await connect({ cwd: home, env });
  const { pid } = await api.ping();
  let writerPeak = 0;
  const watching = setInterval(() => {
    writerPeak = Math.max(writerPeak, ...helpersOf(pid).map(peakOf));
  }, 200);
  try {
    const importing = await timed(async () => {
      const { imported } = await api.importConversations({});
      if (imported !== CONVERSATIONS) throw new Error(`only ${imported} of ${CONVERSATIONS} were imported`);
    });
    const indexing = await timed(() => api.search({ text: "ledger0", wait: true }));
    await api.sync({});
    const size = statSync(join(env.WAYMARK_HOME, "search/index.db")).size;
    const rows = [
      {
        name: `import and index ${mb(bytes)} in ${CONVERSATIONS} conversations`,
        measured: `${ms(importing)}, and ${ms(indexing)} more until all is indexed; the index is ${mb(size)}`,
      },
      {
        name: "the daemon's peak memory during that",
        measured: `${mb(peakOf(pid))}; the index's writer, a process of its own, ${mb(writerPeak)}`,
        target: `under ${mb(MOST_MEMORY)}`,
        met: peakOf(pid) < MOST_MEMORY,
      },
    ];
    const searching = (text) => async () => {
      const onWarning = (warning) => console.error(warning);
      if ((await api.search({ text }, { onWarning })).length === 0) throw new Error(`${text} was not found`);
    };
    const phrase = phraseOf(CONVERSATIONS >> 1);
    for (const [kind, text] of [
      ["a phrase that occurs once", `"${phrase}"`],
      ["a rare word", wordOf(50_000)],
      ["a frequent word", wordOf(500)],
      ["two words", `${wordOf(300)} ${wordOf(3000)}`],
      ['"the"', "the"],
    ]) {
      const literal = text.replaceAll('"', "");
      // Counting reads every byte, as listing the matches would, and spares grep the cost of printing them.
      const grep = () =>
        run("grep", ["-rcF", literal, folder]).catch((error) => error.code === 1 || Promise.reject(error));
      const time = await race(ROUNDS, { search: searching(text), grep });
      rows.push({
        name: `search through the SDK against grep -r: ${kind}`,
        measured: `${ms(time.search)} against ${ms(time.grep)}: ${(time.search / time.grep).toFixed(3)}×`,
        target: "at most 0.1×",
        met: time.search <= time.grep / 10,
      });
    }
    while (helpersOf(pid).length > 0) await delay(500);
    rows.push({ name: "the first search after a pause", measured: ms(await timed(searching(`"${phrase}"`))) });
    return rows;
  } finally {
    clearInterval(watching);
    await run(process.execPath, [join(INSTALLED, "dist/waymark.cjs"), "daemon", "stop"], { env });
  }
}
