import { resolve } from "node:path";
import type { Commands } from "../command.ts";

export const demoCommands: Commands = (define, terminal) => {
  define({
    usage: "demo [repo]",
    group: "upkeep",
    summary: "watch a session go from one device to another, in a scratch clone",
    examples: ["demo", "demo ~/src/my-project"],
  }).action(async (repo: string | undefined) => {
    const { demo } = await import("../demo/demo.ts");
    const isUrl = repo !== undefined && /^[^/]+:/.test(repo);
    const report = await demo(
      isUrl ? repo : resolve(terminal.connection.cwd, repo ?? "."),
      terminal.json ? process.stderr : process.stdout,
      { linger: terminal.interactive && process.stdout.isTTY && !terminal.json },
    );
    terminal.print(report, () => []);
  });
};
