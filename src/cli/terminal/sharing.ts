import { codeOf, messageOf } from "../../domain/errors.ts";
import type { Terminal } from "./terminal.ts";
import { inert } from "./text.ts";

/**
 * Sends a request that may start a session. In a terminal, the daemon refuses it if that would put an untied project in
 * a team space: the person is then asked, and the request is sent again with their answer.
 */
export async function askingToShare<Result>(
  terminal: Terminal,
  send: (sharing: "ask" | "yes" | "no" | undefined) => Promise<Result>,
): Promise<Result> {
  // This avoids `terminal.interactive`, which sets up `process.stdin`: that is slow, and most saves never read it.
  const { isatty } = process.getBuiltinModule("node:tty");
  try {
    return await send(isatty(0) && isatty(2) ? "ask" : undefined);
  } catch (error) {
    if (codeOf(error) !== "sharing-undecided") throw error;
    process.stderr.write(`${inert(messageOf(error)).replace(/^this/, "This")}.\n`);
    const answer = await terminal.ask("Share it? No keeps it in your personal space. [y/N] ");
    return send(/^y(es)?$/i.test(answer.trim()) ? "yes" : "no");
  }
}
