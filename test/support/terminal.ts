import { spawn } from "@lydell/node-pty";
import { expect, onTestFinished } from "vitest";

/** Runs a device's command line in a real terminal, as a person would. */
export const inTerminal = (device, cwd, ...args) => programInTerminal(device, cwd, ...device.command, ...args);

export function programInTerminal(device, cwd, program, ...args) {
  const env = { ...device.env, TERM: "xterm-256color", NO_COLOR: "1" };
  const pty = spawn(program, args, { cwd, env, cols: 100, rows: 30 });
  let [screen, running] = ["", true];
  pty.onData((data) => (screen += data));
  const ended = new Promise((resolve) => pty.onExit(({ exitCode }) => resolve(exitCode))).finally(() => {
    running = false;
  });
  onTestFinished(() => running && pty.kill("SIGKILL"));
  return {
    pty,
    ended,
    screen: () => screen,
    shows: (text) => expect.poll(() => screen).toContain(text),
    async answer(question, keys) {
      await this.shows(question);
      screen = screen.slice(screen.indexOf(question) + question.length);
      pty.write(keys);
    },
  };
}
