import { Option } from "commander";
import type { Input, Output } from "../../../api/operations.ts";
import { short } from "../../../text/short-id.ts";
import { asTyped } from "../../../text/typed-prompt.ts";
import { parseTime, wholeNumber } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { asSavedOption, onlyOption } from "../../program/options.ts";
import type { Lines, Terminal } from "../../terminal/terminal.ts";
import { changeLines, filesChanged, pointName, wipLine } from "../../views/changes.ts";
import { firstLine } from "../../views/messages.ts";
import { resumeLines } from "../../views/resumption.ts";
import { APPROVE_OPTION, requireApproval } from "./approval.ts";
import { launch } from "./launch.ts";
import { launchersOf, onlyLauncher, requestRestart } from "./launchers.ts";

function rewoundLines(rewound: Output<"rewind">): Lines {
  const { before, checkpoint, source, changes, wip, dryRun } = rewound;
  const where = before
    ? `before ${before.text ? `"${firstLine(asTyped(before.text), 60)}"` : before.id}`
    : pointName(checkpoint);
  return [
    `${dryRun ? "This would go back" : "Back"} to ${where}, ${filesChanged(changes)}${source && changes.length > 0 ? ` (from ${short(source)})` : ""}`,
    changeLines(changes, dryRun ? changes.length : undefined),
    !dryRun && [wipLine(wip), resumeLines(rewound), "`waymark undo` takes this back."],
  ];
}

/** Asks the `resume` or `continue` that runs the conversation's agent to start it again. Returns whether there is one. */
function restartAgent(terminal: Terminal, { resume, dryRun }: Output<"rewind">): boolean {
  if (dryRun) return false;
  const launcher = resume && onlyLauncher(launchersOf(resume.agent), ({ cwd }) => cwd === resume.cwd);
  if (launcher) requestRestart(launcher);
  else terminal.warn("no agent was restarted: that needs exactly one here that `waymark resume` or `continue` started");
  return Boolean(launcher);
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "rewind [id]",
    group: "agents",
    summary: "take files and conversation back to before a message or turn; by default the last turn",
    examples: [
      "rewind",
      "rewind --time 20m --only files",
      'rewind --turns 2 --summary "Caching made it slower" --prompt "Try an index"',
    ],
  })
    .option("--turns <n>", "go back this many prompts", wholeNumber(1))
    .option("--time <time>", "go back to a time, such as 20m or 14:30", parseTime)
    .option("--label <label>", "go back to the checkpoint with this label")
    .option("--conversation <id>", "take back only this conversation's work; `waymark conversation --list` has the ids")
    .addOption(onlyOption())
    .addOption(asSavedOption())
    .option("--summary <text>", "what the detour taught, for the agent to read when it resumes")
    .option("--prompt <text>", "resume at once, with this instruction")
    .option("--print", "with --prompt, only print the command, as --json does")
    .option(APPROVE_OPTION[0], `with --prompt, ${APPROVE_OPTION[1]}`)
    .addOption(
      new Option("--restart", "restart the agent that `resume` or `continue` started here").conflicts([
        "prompt",
        "only",
      ]),
    )
    .option("-n, --dry-run", "only say what would change")
    .action(
      async (
        before: string | undefined,
        { print, yes, restart, ...options }: Input<"rewind"> & { print?: boolean; yes?: boolean; restart?: boolean },
      ) => {
        const rewound = await terminal.call("rewind", { before, ...options });
        const now = options.prompt && !print && !terminal.json ? rewound.resume : null;
        const isRestarting = restart && restartAgent(terminal, rewound) && !terminal.json;
        terminal.print(now || isRestarting ? { ...rewound, resume: null, switched: false } : rewound, rewoundLines);
        if (!now) return;
        // The rewind is done, so running it again would go back one turn more.
        const again = "run `waymark resume --yes`, and give the prompt there";
        await requireApproval(terminal, { command: now.agent }, { yes, again });
        await launch(now);
      },
    );
};
