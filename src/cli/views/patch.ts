import type { Diff } from "../../api/operations/reading.ts";
import type { Lines, Terminal } from "../terminal/terminal.ts";
import { bold, columns, cyan, green, inert, red } from "../terminal/text.ts";

export function statLines(files: Diff["files"]): Lines {
  const counts = ({ insertions, deletions }: Diff["files"][number]): string =>
    insertions === null ? "binary" : `+${insertions} -${deletions}`;
  return columns(
    files.map((file) => [`  ${file.status}`, file.from ? `${file.from} → ${file.path}` : file.path, counts(file)]),
  );
}

function paint(line: string): string {
  if (/^(diff --git|\+\+\+ |--- )/.test(line)) return bold(line);
  return line.startsWith("@@")
    ? cyan(line)
    : line.startsWith("+")
      ? green(line)
      : line.startsWith("-")
        ? red(line)
        : line;
}

/** Prints a patch. A terminal gets inert text. A pipe or a file gets the exact bytes, for `git apply`. */
export function printPatch(terminal: Terminal, { patch, patchBase64 }: Diff): void {
  if (terminal.json) return;
  if (process.stdout.isTTY) process.stdout.write(inert(patch, { multiline: true }).split("\n").map(paint).join("\n"));
  else process.stdout.write(patchBase64 === null ? patch : Buffer.from(patchBase64, "base64"));
}
