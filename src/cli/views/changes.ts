import type { FileChange } from "../../api/fields/operation.ts";
import { short } from "../../text/short-id.ts";
import type { Lines } from "../terminal/terminal.ts";
import { dim, green, plural, red, yellow } from "../terminal/text.ts";

const COLOURS = { added: green, modified: yellow, deleted: red };

export function changeLines(changes: FileChange[], most = 30): Lines {
  const lines = changes.slice(0, most).map(({ path, status }) => `  ${COLOURS[status](status.padEnd(8))}  ${path}`);
  return [lines, changes.length > most && dim(`  … and ${changes.length - most} more; --json lists all`)];
}

export const filesChanged = (changes: unknown[]): string =>
  changes.length === 0 ? "no file changed" : `${plural(changes.length, "file")} changed`;

export const pointName = (id: string | null): string => (id === null ? "the base" : yellow(short(id)));

export function wipLine(wip: string | null): string | null {
  return wip && `Your unsaved work is kept as ${yellow(short(wip))}; \`waymark restore ${short(wip)}\` brings it back.`;
}
