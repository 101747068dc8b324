import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { Terminal } from "./terminal.ts";

export interface ExportOptions {
  output?: string;
  force?: boolean;
}

export const FORCE_OPTION = ["--force", "replace the output file if it exists"] as const;

/** Writes an export to a file and prints its path. Only `force` replaces an existing file. */
export function exportFile(terminal: Terminal, file: string, text: string, force = false): void {
  const path = resolve(terminal.directory, file);
  try {
    writeFileSync(path, text, { flag: force ? "w" : "wx" });
  } catch (error) {
    if (codeOf(error) === "EEXIST")
      throw new WaymarkError("file-exists", `${path} exists already`, "choose another name, or add --force");
    throw new WaymarkError("cannot-write", messageOf(error), "give a file in a directory that you can write to");
  }
  terminal.print({ path }, (written) => [`Wrote ${written.path}`]);
}
