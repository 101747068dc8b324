import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pause } from "../../api/daemon-process.ts";
import { short } from "../../text/short-id.ts";
import { formatBytes } from "../../text/sizes.ts";
import { openInBrowser } from "../terminal/browser.ts";
import { columns, plural } from "../terminal/text.ts";
import { filesUnder, fingerprint, type Machine, Sandbox } from "./sandbox.ts";

const SESSION = "demo-session";
const NOTES = "waymark-demo-notes.md";
const SAVED_TEXT = "Only members of the space can read this line.";
const UNSAVED_TEXT = "Half a thought that was never saved.";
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
 * Saves on one device and opens on another. It works on a scratch clone of `repo`, with two real daemons that
 * share a folder store. With `linger`, it then keeps the web app open on the session until the person ends it.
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

  sandbox.heading("Two devices, a git remote, and a folder that stands in for a bucket");
  laptop.run("git", ["clone", "-q", "--bare", "--", repo, remote], process.env);
  laptop.run("git", ["clone", "-q", remote, "project"]);
  laptop.cwd = join(laptop.cwd, "project");
  for (const machine of [laptop, desktop]) nameDevice(machine);
  laptop.waymark("init", "--store", store);

  sandbox.heading("The laptop edits and saves");
  laptop.waymark("new", SESSION);
  laptop.shell(`echo "${SAVED_TEXT}" > ${NOTES}`);
  laptop.waymark("save", "Write the notes", "--label", "notes");

  sandbox.heading("The desktop joins");
  const [code = ""] = /wm\d+_\S+/.exec(laptop.waymark("invite")) ?? [];
  desktop.waymark("join", code);

  sandbox.heading("The next save reaches it by itself");
  laptop.shell(
    `printf "#!/bin/sh\\r\\necho hello\\r\\n" > waymark-demo.sh && chmod +x waymark-demo.sh && ln -s ${NOTES} waymark-demo-link`,
  );
  laptop.waymark("save", "Add a script and a symlink");
  const { checkpoint, session } = await laptop.api.call("status", {});
  sandbox.check(await arrives(desktop, session, checkpoint), "the checkpoint arrived, and nobody ran `waymark sync`");
  desktop.waymark("sessions");
  desktop.waymark("open", SESSION, "project");
  desktop.cwd = join(desktop.cwd, "project");
  desktop.run("git", ["status", "--short"]);
  const [saved, opened] = [fingerprint(laptop.cwd), fingerprint(desktop.cwd)];
  sandbox.check(
    saved.hash === opened.hash,
    `the two trees are the same, byte for byte: ${plural(saved.files, "file")}`,
  );

  sandbox.heading("The desktop goes back, and its unsaved work is kept");
  desktop.shell(`echo "${UNSAVED_TEXT}" >> ${NOTES}`);
  const unsaved = fingerprint(desktop.cwd);
  desktop.waymark("restore", "notes");
  desktop.waymark("log");
  const wip = (await desktop.api.call("log", {})).find(({ kind }) => kind === "wip");
  desktop.waymark("restore", short(wip?.id ?? ""));
  sandbox.check(fingerprint(desktop.cwd).hash === unsaved.hash, "the unsaved work is back");
  desktop.waymark("sync");

  sandbox.heading("What the store holds");
  return { session, files: saved.files, ...showStore(sandbox, store) };
}

function nameDevice(machine: Machine): void {
  const { home } = machine.api;
  mkdirSync(home, { mode: 0o700 });
  writeFileSync(join(home, "config.toml"), `[device]\nname = "${machine.name}"\n`);
}

async function arrives(machine: Machine, session: string, checkpoint: string | null): Promise<boolean> {
  for (const started = performance.now(); performance.now() - started < SYNC_TIMEOUT_MS; await pause(100)) {
    const known = (await machine.api.call("sessions", {})).some(({ id }) => id === session);
    if (known && (await machine.api.call("log", { session })).some(({ id }) => id === checkpoint)) return true;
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
  const secrets = [SESSION, NOTES, SAVED_TEXT, UNSAVED_TEXT, "Write the notes", "laptop", "desktop"];
  const leaks = objects.some(({ path, bytes }) =>
    secrets.some((secret) => path.includes(secret) || bytes.includes(secret)),
  );
  sandbox.check(!leaks, "no file name, content, title, session or device name is anywhere in it");
  return { storeObjects: objects.length, storeBytes: total(objects) };
}
