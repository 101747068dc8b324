import { pick } from "../../../domain/pick.ts";
import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { bold } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "erase <session>",
    group: "upkeep",
    summary: "remove a session from the store and every device, for good",
    examples: ["erase leaked-key"],
  })
    .option("-y, --yes", "do not ask")
    .action(async (given: string, { yes }: { yes?: boolean }) => {
      // Resolve the session before asking, so that the person sees the name of what a prefix of an id would erase.
      const found = pick("session", given, await terminal.call("sessions", { all: true }));
      const session = found?.id ?? given;
      const which = found ? `"${found.name}" (${short(found.id)}, in ${found.space})` : `"${given}"`;
      await terminal.consent(
        yes,
        `erase the session ${which} from the store and every device, with its captures and unsynced checkpoints`,
      );
      terminal.print(await terminal.call("erase", { session }), ({ name }) => [
        `Erased ${bold(name)}. Other devices erase it when they next sync. Files in workspaces stay.`,
      ]);
    });
};
