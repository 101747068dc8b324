// How soon the web app shows a large session, from a fresh page load, and how evenly it scrolls.
import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { executablePath, launch } from "../web/chromium.ts";
import { git, INSTALLED, median, ms } from "./rig.ts";

const [CHECKPOINTS, MESSAGES, FILES] = [1000, 5000, 500];
const DIST = join(INSTALLED, "dist");
const LOADS = 5;
const FRAMES = 180;

export const source = (file, edition) =>
  Array.from({ length: 120 }, (_, line) => {
    const factor = line % 12 === 0 ? edition : 1;
    return `export const value${line} = (input: number): number => input * ${factor} + ${file}; // line ${line}\n`;
  }).join("");

function message(index) {
  if (index % 4 === 0) return { role: "user", text: `Please look at case ${index}, and say what is wrong with it.` };
  const tools = [{ name: "Read", input: { path: `src/file${index}.ts` }, result: source(index, 1).slice(0, 2000) }];
  const text = `Case ${index} fails in **two** ways:\n\n- the \`input\` is unchecked\n- it is slow\n\n\`\`\`ts\n${source(index, 2).slice(0, 240)}\n\`\`\``;
  return { role: "assistant", text, tools, tokens: { input: 900, output: 120, cacheRead: 0, cacheWrite: 0 } };
}

async function largeSession(api, repo, scratch) {
  const writeAll = (edition) => {
    for (let file = 0; file < FILES; file++) writeFileSync(join(repo, `src/file${file}.ts`), source(file, edition));
  };
  mkdirSync(join(repo, "src"), { recursive: true });
  writeAll(1);
  git(repo, "init", "-q", "-b", "main");
  git(repo, "add", "-A");
  git(repo, "commit", "-qm", "first");
  for (let at = 1; at < CHECKPOINTS; at++) {
    if (at % 25 === 0) await api.restore({ ref: "@~3" });
    writeFileSync(join(repo, "step.txt"), `${at}\n`);
    await api.save({ title: `Step ${at} of the work` });
  }
  writeAll(2);
  const conversation = join(scratch, "conversation.jsonl");
  writeFileSync(conversation, Array.from({ length: MESSAGES }, (_, at) => `${JSON.stringify(message(at))}\n`).join(""));
  return (await api.save({ title: "The last step", conversation })).session;
}

/** Runs in the page: the time since navigation began at which `selector` has been painted. */
export async function shownAt(selector) {
  while (!document.querySelector(selector)) await new Promise(requestAnimationFrame);
  await new Promise(requestAnimationFrame);
  return performance.now();
}

/** Runs in the page: the length of each frame, while scrolling by 40 pixels in each. */
async function scroll([selector, frames]) {
  const element = document.querySelector(selector);
  const lengths = [];
  for (let last = await new Promise(requestAnimationFrame); lengths.length < frames; ) {
    if (element.matches(".frame")) element.dispatchEvent(new WheelEvent("wheel", { deltaX: -40, cancelable: true }));
    else element.scrollTop += 40;
    const now = await new Promise(requestAnimationFrame);
    lengths.push(now - last);
    last = now;
  }
  return lengths.sort((a, b) => a - b);
}

export default async function ({ scratch }) {
  if (!executablePath) return [{ name: "the web app", measured: "no Chromium is on PATH", target: "", met: false }];
  const repo = join(scratch, "repo");
  const { connect } = await import(join(DIST, "sdk.js"));
  const env = { ...process.env, WAYMARK_HOME: join(scratch, "device") };
  const api = connect({ cwd: repo, env });
  const browser = await launch();
  try {
    const session = await largeSession(api, repo, scratch);
    await api.sync();
    const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
    await page.goto((await api.ui({ cwd: scratch })).url.replace("/#", "/devices#"));
    await page.getByText("Personal space").waitFor();
    const tools = await page.context().newCDPSession(page);
    await tools.send("Performance.enable", { timeDomain: "threadTicks" });
    /** Processor time of the page's main thread since it was loaded, which other work on the machine does not add to. */
    const worked = async () =>
      1000 * (await tools.send("Performance.getMetrics")).metrics.find(({ name }) => name === "TaskDuration").value;
    const rows = [];
    for (const [name, view, shown, scroller] of [
      ["1,000 checkpoints", "history", ".node.current", ".frame"],
      ["5,000 messages", "conversation", ".message .hljs-keyword", ".thread"],
      ["a 500-file diff", "diff", "ins .hljs-keyword", ".diffs"],
    ]) {
      const loads = [];
      while (loads.length < LOADS) {
        await page.goto(new URL(`/sessions/${session}/${view}`, page.url()).href, { waitUntil: "commit" });
        loads.push(await page.evaluate(shownAt, shown));
      }
      const toShow = await worked();
      const frames = await page.evaluate(scroll, [scroller, FRAMES]);
      const perFrame = ((await worked()) - toShow) / FRAMES;
      const slow = frames[Math.floor(FRAMES * 0.95)];
      rows.push(
        {
          name: `web app: show ${name}`,
          measured: `${ms(median(loads))}; the first time ${ms(loads[0])}; the page's CPU ${ms(toShow)}`,
          target: "under 1 s",
          met: median(loads) < 1000,
        },
        {
          name: `web app: scroll ${name}`,
          measured: `${ms(median(frames))} a frame; 95% within ${ms(slow)}; the page's CPU ${ms(perFrame)} a frame`,
          target: "95% within two frames at 60 Hz",
          met: slow < 34,
        },
      );
    }
    return rows;
  } finally {
    await browser.close();
    // Unlike `shutdown`, this waits until the daemon has written its last.
    execFileSync(process.execPath, [join(DIST, "waymark.cjs"), "daemon", "stop"], { env, stdio: "ignore" });
  }
}
