import type { DefineCommand } from "../program/command.ts";
import { SESSION_OPTION } from "../program/options.ts";
import { ago, columns } from "../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "runs",
    group: "agents",
    summary: "list the unfinished durable runs of your own agent loops",
    examples: ["runs", "runs --all", "runs --discard nightly"],
  })
    .option("--all", "those of every session")
    .option("--discard <name>", "end that run, so that it is not resumed; the files stay")
    .option(...SESSION_OPTION)
    .action(async ({ discard, session, all }: { all?: boolean; discard?: string; session?: string }) => {
      if (discard !== undefined) {
        const discarded = await terminal.call("runDiscard", { name: discard, session });
        return terminal.print(discarded, ({ name }) => [`Discarded the run ${name}.`]);
      }
      terminal.print(await terminal.call("runs", { session, all }), ({ runs, counts }) => {
        if (runs.length === 0) return [`No unfinished runs${all ? "." : " here. `--all` looks in every session."}`];
        const rows = runs.map(({ name, sessionName, phase, updated, shared, awaitsApproval, inFlight }) => {
          const notes = [
            awaitsApproval && "waits for a person",
            inFlight.length > 0 && `in flight: ${inFlight.map((call) => call.name).join(", ")}`,
            !shared && "this device only",
          ];
          return [name, sessionName, phase, ago(updated), notes.filter(Boolean).join("; ")];
        });
        const phases = Object.entries(counts).filter(([, count]) => count > 0);
        return [
          columns([["NAME", "SESSION", "PHASE", "UPDATED", ""], ...rows]),
          "",
          phases.map(([phase, count]) => `${phase}: ${count}`).join(", "),
        ];
      });
    });
};
