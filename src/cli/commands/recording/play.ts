import { WaymarkError } from "../../../domain/errors.ts";
import { positiveNumber } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { type ExportOptions, exportFile, FORCE_OPTION } from "../../terminal/export-file.ts";

interface PlayOptions extends ExportOptions {
  since?: string;
  speed: number;
  idleLimit?: number;
  session?: string;
}

const IDLE_LIMIT = 2;

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "play [ref]",
    group: "agents",
    summary: "replay the recorded terminal up to a checkpoint, or export it as asciicast",
    examples: ["play", "play --since @~1 --speed 4", "play -o session.cast"],
  })
    .option("--since <ref>", "only what was recorded after this point")
    .option("--speed <factor>", "play faster or slower", positiveNumber, 1)
    .option("--idle-limit <seconds>", `shorten longer pauses to this (in a replay: ${IDLE_LIMIT})`, positiveNumber)
    .option("-o, --output <file>", "write asciicast to this file, or to standard output with -")
    .option(...FORCE_OPTION)
    .option(...SESSION_OPTION)
    .action(async (ref: string | undefined, { since, session, speed, output, force, ...options }: PlayOptions) => {
      const replaying = output === undefined && !terminal.json;
      const idleLimit = options.idleLimit ?? (replaying ? IDLE_LIMIT : undefined);
      const result = await terminal.call("recording", { ref, since, session, idleLimit });
      if (result.cast === null) {
        throw new WaymarkError(
          "no-recording",
          since === undefined ? "that point carries no recording" : `nothing was recorded between ${since} and there`,
          "record with `waymark run -- COMMAND`; the next save of a changed file, a turn or a `--summary` carries it",
        );
      }
      if (result.truncated) terminal.warn("this is only the last 48 MiB; an earlier checkpoint has what came before");
      if (output !== undefined && output !== "-") return exportFile(terminal, output, result.cast, force);
      if (terminal.json) return terminal.print(result, () => []);
      if (!replaying) return void process.stdout.write(result.cast);

      const { parseCast, replay } = await import("./player.ts");
      const { size, events } = parseCast(result.cast);
      const { stdout } = process;
      if (!stdout.isTTY) return void stdout.write(events.map(([, code, data]) => (code === "o" ? data : "")).join(""));
      if (stdout.columns < size.columns || stdout.rows < size.rows)
        terminal.warn(`it was recorded at ${size.columns}x${size.rows}, which is larger than this terminal`);
      await replay(events, speed);
    });
};
