import { codeOf, messageOf } from "../../../domain/errors.ts";
import type { Terminal } from "../../terminal/terminal.ts";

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
    terminal.warn(messageOf(error));
    if (!/^y(es)?$/i.test((await terminal.ask(`${verb} and send all the same? [y/N] `)).trim())) throw error;
    return save();
  }
}
