import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { WaymarkError } from "../../domain/errors.ts";
import type { DefineCommand } from "../program/command.ts";

/** Returns the top of the clone that holds `start`, or `start` itself if it is a bare repository. */
function repositoryAround(start: string): string {
  for (let at = start; existsSync(at) && at !== dirname(at); at = dirname(at))
    if (existsSync(join(at, ".git")) || (at === start && existsSync(join(at, "HEAD")))) return at;
  throw new WaymarkError(
    "no-repository",
    `${start} is not in a git repository`,
    "run the demo in one, or name one by its path or URL; it works on a scratch clone",
  );
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "demo [repo]",
    group: "upkeep",
    summary: "watch setup, rewind and continue on two pretend machines, in a scratch clone",
    examples: ["demo", "demo ~/src/my-project"],
  }).action(async (repo: string | undefined) => {
    const { demo } = await import("../demo/demo.ts");
    const isUrl = repo !== undefined && /^[^/]+:/.test(repo);
    const report = await demo(
      isUrl ? repo : repositoryAround(resolve(terminal.connection.cwd, repo ?? ".")),
      terminal.json ? process.stderr : process.stdout,
      { linger: terminal.interactive && process.stdout.isTTY && !terminal.json },
    );
    terminal.print(report, () => []);
  });
};
