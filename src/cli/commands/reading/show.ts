import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";
import { dim } from "../../terminal/text.ts";
import { pointName } from "../../views/changes.ts";
import { detailLines } from "../../views/details.ts";
import { entryLine } from "../../views/graph.ts";
import { printPatch, statLines } from "../../views/patch.ts";
import { wholeLines } from "../../views/whole.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "show [ref]",
    group: "timeline",
    summary: "show a checkpoint or capture",
    examples: ["show", "show @~2 --patch"],
  })
    .option("-p, --patch", "add the patch")
    .option(...SESSION_OPTION)
    .action(async (ref = "@", options: { patch?: boolean; session?: string }) => {
      const details = await terminal.call("show", { ref, ...options });
      terminal.print(details, (shown) => [
        shown.whole !== undefined && wholeLines(shown.whole),
        entryLine(shown),
        dim(`${shown.id}, saved ${shown.time} on ${shown.device}`),
        `After ${pointName(shown.parent)}${shown.anchor ? `, on the anchor ${short(shown.anchor)}` : ""}`,
        shown.description !== "" && ["", shown.description.replace(/^/gm, "    ")],
        shown.files.length > 0 && ["", statLines(shown.files)],
        detailLines(shown),
        options.patch && "",
      ]);
      printPatch(terminal, details);
    });
};
