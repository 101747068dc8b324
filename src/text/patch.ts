export interface Line {
  kind: "context" | "added" | "removed";
  text: string;
  /** The line's number in the old file and in the new one. */
  before: number | null;
  after: number | null;
  ending: "lf" | "crlf" | "none";
}

export interface Hunk {
  heading: string;
  /** The number of the hunk's first line in the new file. If it has none there, that of the line before it. */
  start: number;
  lines: Line[];
}

interface FilePatch {
  hunks: Hunk[];
  /** The modes before and after, if they differ. */
  modes: [string, string] | null;
}

/** Parses a git patch into its files, in order. */
export function parsePatch(patch: string): FilePatch[] {
  const files: FilePatch[] = [];
  let [header, oldMode, before, after] = ["", "", 0, 0];
  let hunk: Hunk | null = null;
  for (const row of patch.split("\n")) {
    const file = files.at(-1);
    if (row.startsWith("diff --git ")) {
      // A file that became a symlink, or the reverse, has two sections under the same header.
      if (row !== header) files.push({ hunks: [], modes: null });
      [header, oldMode, hunk] = [row, row === header ? oldMode : "", null];
    } else if (row.startsWith("@@ ")) {
      const [, from = "0", to = "0"] = /^@@ -(\d+)\S* \+(\d+)/.exec(row) ?? [];
      [before, after, hunk] = [Number(from), Number(to), { heading: row.trimEnd(), start: Number(to), lines: [] }];
      file?.hunks.push(hunk);
    } else if (hunk === null) {
      const [, which, mode = ""] = /^(old|deleted file|new|new file) mode (\d+)$/.exec(row) ?? [];
      if (which === "old" || which === "deleted file") oldMode = mode;
      else if (which && oldMode && file) file.modes = [oldMode, mode];
    } else if (row.startsWith("\\")) {
      const last = hunk.lines.at(-1);
      if (last) last.ending = "none";
    } else if (row !== "") {
      const kind = row[0] === "+" ? "added" : row[0] === "-" ? "removed" : "context";
      const isCrlf = row.endsWith("\r");
      hunk.lines.push({
        kind,
        text: row.slice(1, isCrlf ? -1 : undefined),
        before: kind === "added" ? null : before++,
        after: kind === "removed" ? null : after++,
        ending: isCrlf ? "crlf" : "lf",
      });
    }
  }
  return files;
}
