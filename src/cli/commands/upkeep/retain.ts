import { positiveNumber } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { bold, plural } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "retain <session>",
    group: "upkeep",
    summary: "have `gc` drop a session's checkpoints once it has been idle",
    examples: ["retain spike 30", "retain spike forever"],
  })
    .argument("<days>", "a number of days, or `forever`", (value) =>
      value === "forever" ? value : positiveNumber(value),
    )
    .action(async (session: string, period: number | "forever") =>
      terminal.print(
        await terminal.call("retain", { session, days: period === "forever" ? null : period }),
        ({ name }) => [
          period === "forever"
            ? `${bold(name)} is kept for good.`
            : `\`waymark gc\` will drop the checkpoints of ${bold(name)} after ${plural(period, "day")} with no change.`,
        ],
      ),
    );
};
