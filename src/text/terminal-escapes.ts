// biome-ignore-all lint/suspicious/noControlCharactersInRegex: terminal output is made of them

/** A control sequence, a control string up to its end, any other escape, or a control character that moves no cursor. */
const CONTROL =
  /\x1b\[[0-?]*[ -/]*[@-~]?|\x1b[\]PX^_k][^\x07\x18\x1a\x1b\x9c]*[\x07\x18\x1a\x9c]?|\x1b[ -/]*[0-~]?|[\x00-\x07\x10-\x1f\x7f-\x9f]/g;
const UNFINISHED_STRING = /^\x1b[\]PX^_k][^\x07\x18\x1a\x9c]*$/;
const UNFINISHED_ESCAPE = /^\x1b(\[[0-?]{0,256})?[ -/]{0,8}$/;

const DRAWS = [
  /^\x1b\[[\d;:]{0,128}m$/, // colours and styles
  /^\x1b\[\d{0,4}[@A-GIK-MPSTXZ`abde]$/, // move, insert, delete, scroll
  /^\x1b\[\d{0,4}(;\d{0,4})?[Hfr]$/, // position, scrolling region
  /^\x1b\[([012]?J|[su]|4[hl]|\d? q)$/, // erase (not the scrollback), keep the cursor, insert mode, cursor shape
  /^\x1b([78DEM]|[()][0B])$/, // keep the cursor, index, line-drawing characters
];
const MODES = /^\x1b\[\?([\d;]+)([hl])$/;
/** Wrapping, the cursor, the alternate screen and synchronized output. */
const DRAWING_MODES = new Set(["7", "12", "25", "47", "1047", "1048", "1049", "2026"]);

/** Escapes that reset all that a recording can have changed, except for the alternate screen. */
export const PLAIN_TERMINAL = "\x1b[?2026l\x1b[0m\x0f\x1b(B\x1b[4l\x1b[0 q\x1b[?7h\x1b[?25h\x1b7\x1b[r\x1b8";

function drawn(control: string): string {
  if (DRAWS.some((pattern) => pattern.test(control))) return control;
  if (control === "\x1bc") return `${PLAIN_TERMINAL}\x1b[H\x1b[2J`;
  const [, modes = "", change] = MODES.exec(control) ?? [];
  return modes
    .split(";")
    .filter((mode) => DRAWING_MODES.has(mode))
    .map((mode) => `\x1b[?${mode}${change}`)
    .join("");
}

/**
 * Filters a terminal's output down to its text and the escapes that draw it. It drops every other escape: the
 * clipboard, titles, links, images, queries, mouse and keyboard modes. Only whole escapes come out, so no two pieces of
 * the result can be joined into one that was not let through.
 */
export class DrawingFilter {
  #unfinished = "";

  pass(output: string): string {
    const text = this.#unfinished + output;
    this.#unfinished = "";
    return text.replace(CONTROL, (control: string, at: number) => {
      if (at + control.length < text.length) return drawn(control);
      if (UNFINISHED_STRING.test(control)) this.#unfinished = control.slice(0, 2);
      else if (UNFINISHED_ESCAPE.test(control)) this.#unfinished = control;
      return drawn(control);
    });
  }
}

/** Whether filtered output leaves the terminal on its alternate screen, given whether it was there before. */
export function onAlternateScreen(output: string, before: boolean): boolean {
  const last = [...output.matchAll(/\x1b\[\?(?:47|1047|1049)([hl])/g)].at(-1);
  return last ? last[1] === "h" : before;
}
