import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { bold } from "../../terminal/text.ts";
import { changeLines, filesChanged, pointName, wipLine } from "../../views/changes.ts";
import { importedLines } from "../../views/imports.ts";
import { incompleteLines } from "../../views/remotes.ts";
import { resumeLines } from "../../views/resumption.ts";
import { TARGET_PREFIXES } from "../../views/sessions.ts";
import { pickSession } from "./picker.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "open [session] [dir]",
    group: "sessions",
    summary: "open a session in this clone or in a new directory; checks out a git branch",
    examples: ["open fix-login", "open fix-login ../review"],
  })
    .option("--at <ref>", "another checkpoint than the latest")
    .option("--force", "open in a directory that does not look like the project; its files are captured first")
    .action(
      async (
        session: string | undefined,
        directory: string | undefined,
        { at, force }: { at?: string; force?: boolean },
      ) =>
        terminal.print(
          await terminal.call("open", { session: session ?? (await pickSession(terminal)), directory, ref: at, force }),
          (opened) =>
            opened.incomplete
              ? incompleteLines(opened, opened.incomplete)
              : opened.imported
                ? importedLines(opened)
                : [
                    `Opened ${bold(opened.name)} at ${pointName(opened.checkpoint)} in ${TARGET_PREFIXES[opened.site]}${opened.path}, ${filesChanged(opened.changes)}`,
                    changeLines(opened.changes),
                    opened.branch &&
                      `Git is on the branch ${opened.branch}${opened.head ? `, at ${short(opened.head)}` : ""}.`,
                    wipLine(opened.wip),
                    opened.resume && resumeLines(opened, opened.site === "existing"),
                  ],
        ),
    );
};
