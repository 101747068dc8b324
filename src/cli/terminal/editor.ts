import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { explain, WaymarkError } from "../../domain/errors.ts";
import { decodeText } from "../../text/text-file.ts";
import { type Terminal, usage } from "./terminal.ts";

/** Lets the person edit `text`, and passes the result to `use`. If that fails, the edit stays in a file. */
export async function editText(
  terminal: Terminal,
  name: string,
  text: string,
  use: (edited: string) => Promise<void>,
): Promise<void> {
  const editor = process.env.VISUAL || process.env.EDITOR || (terminal.interactive ? "vi" : null);
  if (!editor) throw usage("there is no terminal to edit in, and EDITOR is not set", "give the text with --file");
  const directory = mkdtempSync(join(tmpdir(), "waymark-"));
  const file = join(directory, basename(name));
  writeFileSync(file, text, { mode: 0o600 });
  try {
    const { spawnSync } = process.getBuiltinModule("node:child_process");
    const { status } = spawnSync("sh", ["-c", `${editor} "$1"`, "sh", file], {
      stdio: ["inherit", terminal.json ? 2 : "inherit", "inherit"],
    });
    if (status !== 0) throw new WaymarkError("cancelled", `${editor} failed, so nothing was decided`, "check $EDITOR");
    await use((text.startsWith("\ufeff") ? "\ufeff" : "") + decodeText(readFileSync(file)));
  } catch (error) {
    const { code, message, hint } = explain(error);
    throw new WaymarkError(code, message, `${hint}; your text is in ${file}, for --file`);
  }
  rmSync(directory, { recursive: true, force: true });
}
