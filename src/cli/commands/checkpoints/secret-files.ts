import { codeOf, messageOf } from "../../../domain/errors.ts";
import type { Terminal } from "../../terminal/terminal.ts";
import { inert } from "../../terminal/text.ts";

/** Runs a save or a copy. In a terminal, it stops to ask before a new file that looks like a secret goes to a team. */
export async function askingAboutSecrets<Result>(
  terminal: Terminal,
  save: (secrets?: "refuse") => Promise<Result>,
  verb: "Save" | "Copy" = "Save",
): Promise<Result> {
  if (!terminal.interactive) return save();
  try {
    return await save("refuse");
  } catch (error) {
    if (codeOf(error) !== "secret-files") throw error;
    if (!(await terminal.agrees(`${verb} and send all the same?`, `warning: ${inert(messageOf(error))}`))) throw error;
    return save();
  }
}
