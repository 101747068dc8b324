import { repeated } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { usage } from "../../terminal/terminal.ts";
import { entryLine } from "../../views/graph.ts";

interface EditOptions {
  title?: string;
  description?: string;
  label?: string[];
  removeLabel?: string[];
  session?: string;
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "edit [ref]",
    group: "timeline",
    summary: "change a checkpoint's title, description or labels",
    examples: ['edit --title "Parser handles comments"', "edit @~1 --label good --remove-label wip"],
  })
    .option("-t, --title <title>", "the new title")
    .option("-d, --description <text>", "the new description")
    .option("-l, --label <label>", "add a label, or move it here; may be repeated", repeated)
    .option("--remove-label <label>", "take a label off; may be repeated", repeated)
    .option(...SESSION_OPTION)
    .action(async (ref = "@", { label, removeLabel, session, title, description }: EditOptions) => {
      if ([label, removeLabel, title, description].every((given) => given === undefined)) {
        throw usage("there is nothing to change", "give --title, --description, --label or --remove-label");
      }
      const input = { ref, session, title, description, addLabels: label, removeLabels: removeLabel };
      terminal.print(await terminal.call("edit", input), (entry) => [entryLine(entry)]);
    });
};
