import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { Terminal } from "./terminal.ts";
import { inert } from "./text.ts";

/**
 * Sends an `init`. If the store turns out to be public, it asks the person and sends it again. With no terminal and no
 * `yes`, the error `store-public` stands.
 */
export async function askingIfPublic<Result>(
  terminal: Terminal,
  yes: boolean | undefined,
  send: (allowPublic: boolean) => Promise<Result>,
): Promise<Result> {
  try {
    return await send(yes === true);
  } catch (error) {
    if (codeOf(error) !== "store-public" || !terminal.interactive) throw error;
    if (await terminal.agrees("Use it anyway?", `${inert(messageOf(error))}.`)) return send(true);
    throw new WaymarkError("cancelled", "nothing was written", "give an empty private repository");
  }
}
