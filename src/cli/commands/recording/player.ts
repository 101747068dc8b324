import { onAlternateScreen, PLAIN_TERMINAL } from "../../../text/terminal-escapes.ts";
import type { Size } from "./pty.ts";

type CastEvent = [time: number, code: string, data: string];

export function parseCast(cast: string): { size: Size; events: CastEvent[] } {
  const [header = "", ...lines] = cast.trimEnd().split("\n");
  const { width, height }: { width: number; height: number } = JSON.parse(header);
  return { size: { columns: width, rows: height }, events: lines.map((line) => JSON.parse(line)) };
}

/**
 * Replays a cast that the daemon has filtered. Space pauses, `]` skips to the next tick, and `q` ends it.
 * However it ends, the terminal is left as it was found.
 */
export async function replay(events: CastEvent[], speed: number): Promise<void> {
  const { stdin, stdout } = process;
  const state = { paused: false, skipping: false, ended: false };
  let wake = (): void => {};
  const press = (keys: string): void => {
    for (const key of keys) {
      if (key === "q" || key === "\x03") state.ended = true;
      else if (key === " ") state.paused = !state.paused;
      else if (key === "]") state.skipping = true;
    }
    wake();
  };
  const waitFor = (milliseconds: number): Promise<void> =>
    new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.min(milliseconds, 2 ** 31 - 1));
      wake = () => resolve(clearTimeout(timer));
    });
  if (stdin.isTTY) stdin.setRawMode(true).setEncoding("utf8").on("data", press);
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => press("q"));

  let alternate = false;
  let shown = 0;
  for (const [time, code, data] of events) {
    while (!state.ended && !state.skipping && (state.paused || shown < time)) {
      const [began, paused] = [performance.now(), state.paused];
      await waitFor(paused ? Number.POSITIVE_INFINITY : ((time - shown) * 1000) / speed);
      if (!paused) shown += ((performance.now() - began) * speed) / 1000;
    }
    if (state.ended) break;
    shown = Math.max(shown, time);
    if (code === "m") state.skipping = false;
    if (code !== "o") continue;
    alternate = onAlternateScreen(data, alternate);
    stdout.write(data);
  }
  stdout.write(`${alternate ? "\x1b[?1049l" : ""}${PLAIN_TERMINAL}\r\n`);
  if (stdin.isTTY) stdin.setRawMode(false).destroy();
}
