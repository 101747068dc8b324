import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pause } from "../../api/daemon-process.ts";
import { formatBytes } from "../../text/sizes.ts";
import { openInBrowser } from "../terminal/browser.ts";
import { columns, plural } from "../terminal/text.ts";
import { filesUnder, fingerprint, type Machine, Sandbox } from "./sandbox.ts";
import { installStandIn } from "./stand-in.ts";

const SESSION = "demo-session";
const NOTES = "waymark-demo-notes.md";
const SAVED_TEXT = "Only members of the space can read this line.";
/** Each prompt, with the shell command by which the agent answers it. The last turn is the bad one. */
const TURNS = {
  "Write the notes": `echo "${SAVED_TEXT}" > ${NOTES}`,
  "Add a script and a symlink": `printf "#!/bin/sh\\r\\necho hello\\r\\n" > waymark-demo.sh && chmod +x waymark-demo.sh && ln -s ${NOTES} waymark-demo-link`,
  "Tidy up": `rm ${NOTES} waymark-demo.sh`,
};
const SYNC_TIMEOUT_MS = 60_000;
/** The signals that end the demo: Ctrl-C, a closed terminal and `kill`. */
const STOP_SIGNALS = ["SIGINT", "SIGHUP", "SIGTERM"];

interface DemoReport {
  session: string;
  files: number;
  storeObjects: number;
  storeBytes: number;
}

/**
 * Shows `setup`, an agent's turns, `rewind` and `continue`. It works on a scratch clone of `repo`, with two real daemons
 * that share a folder store. With `linger`, it then keeps the web app open on the session until the person ends it.
 */
export async function demo(repo: string, out: NodeJS.WritableStream, { linger = false } = {}): Promise<DemoReport> {
  const sandbox = new Sandbox(out);
  // Ignore the signals here. Ctrl-C also ends the step under way, whose failure leads to the clean-up below.
  const ignore = (): void => {};
  for (const signal of STOP_SIGNALS) process.on(signal, ignore);
  try {
    const [laptop, desktop] = [sandbox.machine("laptop"), sandbox.machine("desktop")];
    const report = await runSteps(sandbox, repo, laptop, desktop);
    if (linger) await showApp(sandbox, desktop);
    return report;
  } finally {
    await sandbox.close();
    for (const signal of STOP_SIGNALS) process.off(signal, ignore);
  }
}

async function showApp(sandbox: Sandbox, machine: Machine): Promise<void> {
  sandbox.heading("The same session in the web app");
  const url = machine.waymark("ui", "--print").trim();
  const seen = new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.once(signal, resolve);
    process.stdin.once("data", resolve).once("end", resolve).once("error", resolve);
  });
  sandbox.say(
    (await openInBrowser(url)) ? "It is open in your browser." : "Open that link in a browser on this machine.",
  );
  sandbox.say(`Files that you edit in ${machine.cwd} show there at once.`);
  sandbox.say("Press Enter or Ctrl-C to stop the demo and remove its files.");
  await seen;
  process.stdin.pause();
}

async function runSteps(sandbox: Sandbox, repo: string, laptop: Machine, desktop: Machine): Promise<DemoReport> {
  const [store, remote] = [join(sandbox.root, "store"), join(sandbox.root, "project.git")];

  sandbox.heading("Two machines, a git remote, and a folder that stands in for a bucket");
  sandbox.say(
    "`claude` here is a script with no model. It runs the hooks and writes a transcript as Claude Code does.",
  );
  installStandIn(sandbox, TURNS);
  laptop.run("git", ["clone", "-q", "--bare", "--", repo, remote], { env: process.env });
  for (const machine of [laptop, desktop]) {
    nameDevice(machine);
    machine.run("git", ["clone", "-q", remote, "project"]);
    machine.cwd = join(machine.cwd, "project");
  }

  sandbox.heading("1. Set up, once on each machine");
  laptop.waymark("setup", "--store", store, "--no-service", "--yes");
  const [code = ""] = /wm\d+_\S+/.exec(laptop.waymark("invite")) ?? [];
  desktop.waymark("setup", "--join", code, "--no-service", "--yes");

  sandbox.heading("2. Work with the agent, as always");
  laptop.run("git", ["switch", "-q", "-C", SESSION]);
  laptop.run("claude", [], { input: Object.keys(TURNS).join("\n") });
  laptop.waymark("log");
  sandbox.check(!existsSync(join(laptop.cwd, NOTES)), "the last turn deleted the notes, through the shell");

  sandbox.heading("3. That turn was bad");
  laptop.waymark("rewind");
  sandbox.check(existsSync(join(laptop.cwd, NOTES)), "the notes are back");
  const { session } = await laptop.api.call("status", {});
  sandbox.check(
    await rewindArrives(desktop, session),
    "all of it reached the desktop, and nobody ran `save` or `sync`",
  );

  sandbox.heading("4. Continue on the other machine");
  const resumed = desktop.waymark("continue");
  const known = Object.keys(TURNS).filter((prompt) => resumed.includes(`> ${prompt}`));
  sandbox.check(
    known.join() === Object.keys(TURNS).slice(0, -1).join(),
    "the agent has the good turns, and not the bad one",
  );
  desktop.run("git", ["status", "--short"]);
  const [saved, opened] = [fingerprint(laptop.cwd), fingerprint(desktop.cwd)];
  sandbox.check(
    saved.hash === opened.hash,
    `the two trees are the same, byte for byte: ${plural(saved.files, "file")}`,
  );
  desktop.waymark("sync");

  sandbox.heading("What the store holds");
  return { session, files: saved.files, ...showStore(sandbox, store) };
}

function nameDevice(machine: Machine): void {
  const { home } = machine.api;
  mkdirSync(home, { mode: 0o700 });
  writeFileSync(join(home, "config.toml"), `[device]\nname = "${machine.name}"\n`);
}

async function rewindArrives(machine: Machine, session: string): Promise<boolean> {
  for (const started = performance.now(); performance.now() - started < SYNC_TIMEOUT_MS; await pause(100)) {
    const known = (await machine.api.call("sessions", {})).some(({ id }) => id === session);
    if (known && (await machine.api.call("audit", { session })).some(({ action }) => action === "rewind")) return true;
  }
  return false;
}

function showStore(sandbox: Sandbox, store: string): Pick<DemoReport, "storeObjects" | "storeBytes"> {
  const objects = [...filesUnder(store)];
  const total = (some: typeof objects): number => some.reduce((sum, { bytes }) => sum + bytes.length, 0);
  const rows = [...new Set(objects.map(({ path }) => path.replace(/\/.*/, "/")))].map((kind) => {
    const some = objects.filter(({ path }) => path.startsWith(kind));
    const sample = some[0]?.bytes ?? Buffer.alloc(0);
    return [
      `  ${kind}`,
      plural(some.length, "object"),
      formatBytes(total(some)),
      kind === "format" ? sample.toString() : `${sample.toString("hex", 0, 16)}…`,
    ];
  });
  sandbox.say(columns(rows).join("\n"));
  const secrets = [SESSION, NOTES, SAVED_TEXT, ...Object.keys(TURNS), "laptop", "desktop"];
  const leaks = objects.some(({ path, bytes }) =>
    secrets.some((secret) => path.includes(secret) || bytes.includes(secret)),
  );
  sandbox.check(!leaks, "no file name, content, prompt, session or device name is anywhere in it");
  return { storeObjects: objects.length, storeBytes: total(objects) };
}
