// Drives the real Claude Code and Codex through their interactive screens. tmux gives each a PTY and renders it.
import { execFile, execFileSync } from "node:child_process";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { promisify } from "node:util";
import { expect, onTestFinished } from "vitest";
import { quote, setUpAgent } from "./agents.ts";
import { needs, onPath } from "./needs.ts";
import { scratch } from "./scratch.ts";
import { isRunning, read, write } from "./world.ts";

/** These only catch a hang. */
const PATIENCE_MS = 120_000;
const LOOK_EVERY_MS = 100;
/** An agent drops a key that comes while it draws a dialog or takes text for a paste, so the key is sent again. */
const RESEND_AFTER_MS = 1500;

const screens = {
  claude: {
    input: /^─{20}.*\n❯\s?(.*)(?:\n.*){0,3}?\n─{20}/gm,
    /** Each question that the agent may ask, and the answer to choose. */
    dialogs: [["Make auto mode your default", "No, keep"]],
    // Its question about the folder is drawn twice, and the second time forgets the choice, so it is answered ahead.
    trust(home, cwd) {
      const settings = JSON.parse(read(home, ".claude.json"));
      if (settings.projects?.[cwd]?.hasTrustDialogAccepted) return;
      settings.projects = { ...settings.projects, [cwd]: { hasTrustDialogAccepted: true } };
      write(home, { ".claude.json": JSON.stringify(settings, null, 2) });
    },
    interrupted: "Interrupted",
    fresh: "/clear",
    exit: "/exit",
    rewind: "/waymark-rewind",
  },
  codex: {
    input: /^─{20}.*\n› ?(.*)(?:\n.*){0,3}?\n─{20}/gm,
    dialogs: [
      ["Trust this folder?", "Trust and continue"],
      ["Hooks need review", "Trust all and continue"],
      ["Try new model", "Use existing model"],
      ["Where should the new conversation run?", "Use current Git worktree"],
    ],
    interrupted: "Conversation interrupted",
    fresh: "/new",
    exit: "/quit",
    rewind: "$waymark-rewind",
  },
};

export const SCREEN_AGENTS = Object.keys(screens);

const EXITED = /^\[exited with (\d+)\]/m;
const BUSY = /esc to interrupt|Resuming session|model: +loading/i;

/** Lists a process, and all that it started. */
function familyOf(pid) {
  const rows = execFileSync("ps", ["-A", "-o", "pid=,ppid="]).toString().trim().split("\n");
  const pairs = rows.map((row) => row.trim().split(/\s+/).map(Number));
  const family = new Set([pid]);
  for (const member of family) for (const [child, parent] of pairs) if (parent === member) family.add(child);
  return [...family];
}

function killFamily(pid) {
  const family = familyOf(pid);
  for (const member of family) {
    try {
      process.kill(member, "SIGKILL");
    } catch {
      // It has ended already.
    }
  }
  return expect.poll(() => family.filter(isRunning)).toEqual([]);
}

/** One terminal, with one command in it. Every method waits for its effect, and fails with the screen's text. */
class Screen {
  #socket = join(scratch(), "tmux");
  #server = 0;
  #turns = 0;

  constructor(agent, env) {
    this.agent = agent;
    this.env = env;
    this.look = screens[agent.name];
  }

  async #tmux(...args) {
    const options = { env: this.env };
    return (await promisify(execFile)("tmux", ["-u", "-S", this.#socket, "-f", "/dev/null", ...args], options)).stdout;
  }

  async start(cwd, argv) {
    const command = `${argv.map(quote).join(" ")}; printf '\\n[exited with %s]\\n' $?; exec sleep 3600`;
    const size = ["-x", "200", "-y", "100"];
    const server = await this.#tmux("new", "-d", "-P", "-F", "#{pid}", ...size, "-c", cwd, "sh", "-c", command);
    this.#server = Number(server);
    onTestFinished(() => killFamily(this.#server));
  }

  /** What the terminal shows now. */
  text() {
    return this.#tmux("capture-pane", "-p");
  }

  /** Presses keys, by tmux's names: "Enter", "Escape", "Down", "C-c". */
  press(...keys) {
    return this.#tmux("send-keys", ...keys);
  }

  /** The text in the agent's input box, or undefined if it shows none. */
  #input(text) {
    return [...text.matchAll(this.look.input)].at(-1)?.[1];
  }

  /** Takes one step in a known dialog: down to its answer, or Enter once that is chosen. */
  async #answerDialog(text) {
    const [, answer] = this.look.dialogs.find((words) => words.every((word) => text.includes(word))) ?? [];
    if (!answer) return false;
    const isChosen = text.split("\n").some((line) => line.includes(answer) && /^\s*[❯›]/.test(line));
    // A key that was sent twice may still be on its way, so it chooses only on a screen that has stopped changing.
    await setTimeout(3 * LOOK_EVERY_MS);
    if ((await this.text()) !== text) return true;
    await this.press(isChosen ? "Enter" : "Down");
    const pressed = Date.now();
    while ((await this.text()) === text && Date.now() - pressed < RESEND_AFTER_MS) await setTimeout(LOOK_EVERY_MS);
    return true;
  }

  /** Waits until `holds(text)`, and answers the agent's dialogs meanwhile. `nudge` runs at once and then now and again. */
  async until(what, holds, nudge) {
    const started = Date.now();
    for (let nudged = 0; ; await setTimeout(LOOK_EVERY_MS)) {
      const text = await this.text();
      const isAsking = await this.#answerDialog(text);
      if (!isAsking && (await holds(text))) return text;
      if (EXITED.test(text) || Date.now() - started > PATIENCE_MS)
        throw new Error(`${this.agent.name} never came to ${what}. Its screen:\n${text.replace(/\n{3,}/g, "\n\n")}`);
      if (isAsking || !nudge || Date.now() - nudged < RESEND_AFTER_MS) continue;
      await nudge(text);
      nudged = Date.now();
    }
  }

  /** Waits until the screen shows a string, or matches a regular expression. */
  shows(wanted) {
    return this.until(`show ${wanted}`, (text) => (wanted.test ? wanted.test(text) : text.includes(wanted)));
  }

  /** Waits until the screen no longer shows `gone`. */
  loses(gone) {
    return this.until(`remove ${gone}`, (text) => !text.includes(gone));
  }

  /** Waits until the agent takes a prompt, which is after the hooks of its last turn have run. */
  ready() {
    return this.until("take a prompt", (text) => this.#input(text) !== undefined && !BUSY.test(text));
  }

  /** Types one short line and sends it, also while the agent works. */
  async send(line) {
    const isTyped = (text) => this.#input(text)?.startsWith(line) === true;
    // The space closes the list of commands, in which Enter would only choose one.
    const type = async (text) => {
      if (this.#input(text) === undefined) return;
      await this.press("C-u");
      await this.press("-l", "--", /^[/$]/.test(line) ? `${line} ` : line);
    };
    await this.until(`show "${line}" as typed`, isTyped, type);
    await this.until(
      `take "${line}"`,
      (text) => !isTyped(text) || EXITED.test(text),
      () => this.press("Enter"),
    );
  }

  /**
   * One whole turn, in which the model gives `replies` and then a closing line of its own. Returns the last request that
   * the model got, as JSON text.
   */
  async turn(prompt, replies = []) {
    const closing = `end of turn ${++this.#turns} at ${this.agent.server.requests.length}.`;
    await this.ready();
    this.agent.script([...replies, { text: closing }]);
    await this.send(prompt);
    await this.shows(closing);
    await this.ready();
    return JSON.stringify(this.agent.server.requests.at(-1));
  }

  /** A turn that Esc stops while the model thinks, after the tools that `replies` call have run. */
  async interruptedTurn(prompt, replies = []) {
    const count = (text) => text.split(this.look.interrupted).length;
    const before = count(await this.ready());
    let isThinking = false;
    const after = () => {
      isThinking = true;
      return new Promise(() => {});
    };
    this.agent.script([...replies, { after }]);
    await this.send(prompt);
    await this.until("ask the model", () => isThinking);
    await this.press("Escape");
    await this.until("stop", (text) => count(text) > before);
    await this.ready();
  }

  /** Waymark's rewind command, as one turn. Returns the model's request. */
  rewind(args = "") {
    return this.turn(`${this.look.rewind} ${args}`.trim());
  }

  /** The rewind command with `restart`. `gone` is text of the removed turn, which the new screen must lack. */
  async rewindAndRestart(gone) {
    await this.ready();
    await this.send(`${this.look.rewind} restart`);
    await this.loses(gone);
    await this.ready();
  }

  /** `/clear` or `/new`. */
  async newConversation() {
    await this.ready();
    await this.send(this.look.fresh);
    await this.loses("end of turn ");
    await this.ready();
  }

  /** Quits the agent, and resolves to the exit code of the command that the terminal ran. */
  async exit() {
    await this.ready();
    await this.send(this.look.exit);
    return Number(EXITED.exec(await this.shows(EXITED))[1]);
  }
}

/**
 * Sets up the agent `name` in the home of a `TestDevice`. Call it before Waymark's hooks are installed, because it writes
 * the agent's settings. It returns what `setUpAgent` does, and `open(cwd, ...argv)`, which runs the agent, or a command
 * such as `waymark resume` that starts it, in a new terminal, and resolves to a `Screen` that takes a prompt.
 */
export async function setUpScreens(context, name, device) {
  needs(context, onPath("tmux"), "tmux is not installed");
  const { PATH: _, ...variables } = device.env;
  const agent = await setUpAgent(context, name, { home: device.userHome, env: variables });
  write(agent.screenBin, { waymark: `#!/bin/sh\nexec ${device.command.map(quote).join(" ")} "$@"\n` }, 0o755);
  const env = { ...agent.env, PATH: `${agent.screenBin}:${agent.env.PATH}`, LANG: "C.UTF-8", SHELL: "/bin/bash" };

  async function open(cwd, ...argv) {
    // A daemon that a hook started would be in the agent's network namespace, and end with the terminal.
    await device.json("/", "daemon", "start");
    screens[name].trust?.(device.userHome, cwd);
    const screen = new Screen(agent, env);
    await screen.start(cwd, argv.length > 0 ? argv : [name]);
    await screen.ready();
    return screen;
  }
  return { ...agent, open };
}
