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
  try {
    return await send(terminal.interactive ? "ask" : undefined);
  } catch (error) {
    if (codeOf(error) !== "sharing-undecided") throw error;
    const explanation = `${inert(messageOf(error)).replace(/^this/, "This")}.`;
    return send((await terminal.agrees("Share it? No keeps it in your personal space.", explanation)) ? "yes" : "no");
  }
}
