import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pause } from "../../api/daemon-process.ts";
import { short } from "../../text/short-id.ts";
import { formatBytes } from "../../text/sizes.ts";
import { openInBrowser } from "../browser.ts";
import { columns, plural } from "../text.ts";
import { filesUnder, fingerprint, type Machine, Stage } from "./stage.ts";

const SESSION = "demo-session";
const NOTES = "waymark-demo-notes.md";
const SAVED_TEXT = "Only members of the space can read this line.";
const UNSAVED_TEXT = "Half a thought that was never saved.";
const ARRIVAL_TIMEOUT_MS = 60_000;
/** Ctrl-C, and the closing of the terminal. */
const ENDINGS = ["SIGINT", "SIGHUP", "SIGTERM"];

export interface DemoReport {
  session: string;
  files: number;
  storeObjects: number;
  storeBytes: number;
}

/**
 * Runs the main job on a scratch clone of `repo`, with two real daemons that share a folder store.
 * With `linger`, it then keeps the web app open on the session until the person has seen enough.
 */
export async function demo(repo: string, out: NodeJS.WritableStream, { linger = false } = {}): Promise<DemoReport> {
  const stage = new Stage(out);
  // Ctrl-C also ends the step under way, whose failure leads to the clean-up below.
  const carryOn = (): void => {};
  for (const signal of ENDINGS) process.on(signal, carryOn);
  try {
    const [laptop, desktop] = [stage.machine("laptop"), stage.machine("desktop")];
    const report = await perform(stage, repo, laptop, desktop);
    if (linger) await showApp(stage, desktop);
    return report;
  } finally {
    await stage.close();
    for (const signal of ENDINGS) process.off(signal, carryOn);
  }
}

async function showApp(stage: Stage, machine: Machine): Promise<void> {
  stage.heading("The same session in the web app");
  const url = machine.waymark("ui", "--print").trim();
  const seen = new Promise((resolve) => {
    for (const signal of ENDINGS) process.once(signal, resolve);
    process.stdin.once("data", resolve).once("end", resolve).once("error", resolve);
  });
  stage.say(
    (await openInBrowser(url)) ? "It is open in your browser." : "Open that link in a browser on this machine.",
  );
  stage.say(`Files that you edit in ${machine.cwd} show there at once.`);
  stage.say("Press Enter or Ctrl-C to stop the demo and remove its files.");
  await seen;
  process.stdin.pause();
}

async function perform(stage: Stage, repo: string, laptop: Machine, desktop: Machine): Promise<DemoReport> {
  const [store, remote] = [join(stage.root, "store"), join(stage.root, "project.git")];

  stage.heading("Two devices, a git remote, and a folder that stands in for a bucket");
  laptop.run("git", ["clone", "-q", "--bare", "--", repo, remote], process.env);
  laptop.run("git", ["clone", "-q", remote, "project"]);
  laptop.cwd = join(laptop.cwd, "project");
  for (const machine of [laptop, desktop]) nameDevice(machine);
  laptop.waymark("init", "--store", store);

  stage.heading("The laptop edits and saves");
  laptop.waymark("new", SESSION);
  laptop.shell(`echo "${SAVED_TEXT}" > ${NOTES}`);
  laptop.waymark("save", "Write the notes", "--label", "notes");

  stage.heading("The desktop joins");
  const [code = ""] = /wm\d+_\S+/.exec(laptop.waymark("invite")) ?? [];
  desktop.waymark("join", code);

  stage.heading("The next save reaches it by itself");
  laptop.shell(
    `printf "#!/bin/sh\\r\\necho hello\\r\\n" > waymark-demo.sh && chmod +x waymark-demo.sh && ln -s ${NOTES} waymark-demo-link`,
  );
  laptop.waymark("save", "Add a script and a symlink");
  const { checkpoint, session } = await laptop.api.call("status", {});
  stage.check(await arrives(desktop, session, checkpoint), "the checkpoint arrived, and nobody ran `waymark sync`");
  desktop.waymark("sessions");
  desktop.waymark("open", SESSION, "project");
  desktop.cwd = join(desktop.cwd, "project");
  desktop.run("git", ["status", "--short"]);
  const [saved, opened] = [fingerprint(laptop.cwd), fingerprint(desktop.cwd)];
  stage.check(saved.hash === opened.hash, `the two trees are the same, byte for byte: ${plural(saved.files, "file")}`);

  stage.heading("The desktop goes back, and its unsaved work is kept");
  desktop.shell(`echo "${UNSAVED_TEXT}" >> ${NOTES}`);
  const unsaved = fingerprint(desktop.cwd);
  desktop.waymark("restore", "notes");
  desktop.waymark("log");
  const wip = (await desktop.api.call("log", {})).find(({ kind }) => kind === "wip");
  desktop.waymark("restore", short(wip?.id ?? ""));
  stage.check(fingerprint(desktop.cwd).hash === unsaved.hash, "the unsaved work is back");
  desktop.waymark("sync");

  stage.heading("What the store holds");
  return { session, files: saved.files, ...showStore(stage, store) };
}

function nameDevice(machine: Machine): void {
  const { home } = machine.api;
  mkdirSync(home, { mode: 0o700 });
  writeFileSync(join(home, "config.toml"), `[device]\nname = "${machine.name}"\n`);
}

async function arrives(machine: Machine, session: string, checkpoint: string | null): Promise<boolean> {
  for (const started = performance.now(); performance.now() - started < ARRIVAL_TIMEOUT_MS; await pause(100)) {
    const known = (await machine.api.call("sessions", {})).some(({ id }) => id === session);
    if (known && (await machine.api.call("log", { session })).some(({ id }) => id === checkpoint)) return true;
  }
  return false;
}

function showStore(stage: Stage, store: string): Pick<DemoReport, "storeObjects" | "storeBytes"> {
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
  stage.say(columns(rows).join("\n"));
  const secrets = [SESSION, NOTES, SAVED_TEXT, UNSAVED_TEXT, "Write the notes", "laptop", "desktop"];
  const leaks = objects.some(({ path, bytes }) =>
    secrets.some((secret) => path.includes(secret) || bytes.includes(secret)),
  );
  stage.check(!leaks, "no file name, content, title, session or device name is anywhere in it");
  return { storeObjects: objects.length, storeBytes: total(objects) };
}
