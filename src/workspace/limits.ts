import { WaymarkError } from "../domain/errors.ts";
import { type RepoPath, showPath } from "../git/objects/path.ts";
import { formatBytes } from "../text/sizes.ts";

/** Limits on new files: those that neither git nor the current checkpoint has. */
export interface Limits {
  maxFileSize: number;
  maxNewBytes: number;
  maxNewFiles: number;
}

export interface Skipped {
  path: string;
  reason: string;
  /** An unreadable file fails a save, since its contents are unknown. The other kinds are only reported. */
  kind: "too-large" | "was-ignored" | "frozen" | "unreadable" | "unsafe-name";
}

const SHOWN = 5;

/** Lists the top-level paths with the largest total weight, for a message. */
function heaviest(files: Iterable<[RepoPath, number]>, format: (weight: number) => string): string {
  const totals = new Map<RepoPath, number>();
  for (const [path, weight] of files) {
    const top = path.replace(/\/.*/s, "/");
    totals.set(top, (totals.get(top) ?? 0) + weight);
  }
  const top = [...totals].sort((a, b) => b[1] - a[1]).slice(0, SHOWN);
  return top.map(([path, weight]) => `${showPath(path)} (${format(weight)})`).join(", ");
}

function tooMuch(message: string, setting: string): WaymarkError {
  const hint = `list what need not be saved in .gitignore, or raise \`limits.${setting}\` in config.toml or .waymark.toml`;
  return new WaymarkError("too-much-new-data", message, hint);
}

export function tooManyFiles(paths: RepoPath[], limits: Limits): WaymarkError {
  const most = heaviest(
    paths.map((path) => [path, 1]),
    (count) => `${count.toLocaleString("en")} files`,
  );
  return tooMuch(
    `there are more than ${limits.maxNewFiles.toLocaleString("en")} new files, most in ${most}`,
    "max-new-files",
  );
}

/** Throws if the new files are too many, or too large together. `sizes` has every new file that would be stored. */
export function checkLimits(sizes: Map<RepoPath, number>, limits: Limits): void {
  if (sizes.size > limits.maxNewFiles) throw tooManyFiles([...sizes.keys()], limits);
  const total = [...sizes.values()].reduce((sum, size) => sum + size, 0);
  if (total <= limits.maxNewBytes) return;
  const excess = `new files add up to ${formatBytes(total)}, over the limit of ${formatBytes(limits.maxNewBytes)}`;
  throw tooMuch(`${excess}; the largest are ${heaviest(sizes, formatBytes)}`, "max-new-bytes");
}

export function tooLarge(path: RepoPath, size: number, limits: Limits): Skipped {
  const reason = `it is ${formatBytes(size)}, over the limit of ${formatBytes(limits.maxFileSize)} that \`limits.max-file-size\` sets`;
  return { path: showPath(path), reason, kind: "too-large" };
}
