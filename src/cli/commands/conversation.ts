import { Option } from "commander";
import type { Input, Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import { moment, wholeNumber } from "../arguments.ts";
import { changeLines, filesChanged, pointName, wipLine } from "../changes.ts";
import { type Commands, SESSION_OPTION } from "../command.ts";
import { firstLine } from "../messages.ts";
import { commandLine, launch, resumeLines } from "../resumption.ts";
import type { Lines } from "../terminal.ts";
import { ago, columns, inert } from "../text.ts";

export type Only = "files" | "conversation";
export const onlyOption = (): Option =>
  new Option("--only <what>", "leave the other as it is").choices(["files", "conversation"]);

function rewoundLines(rewound: Output<"rewind">): Lines {
  const { before, checkpoint, source, changes, wip, dryRun } = rewound;
  const where = before
    ? `before ${before.text ? `"${firstLine(before.text, 60)}"` : before.id}`
    : pointName(checkpoint);
  return [
    `${dryRun ? "This would go back" : "Back"} to ${where}, ${filesChanged(changes)}${source && changes.length > 0 ? ` (from ${short(source)})` : ""}`,
    changeLines(changes, dryRun ? changes.length : undefined),
    !dryRun && [wipLine(wip), resumeLines(rewound), "`waymark undo` takes this back."],
  ];
}

export const conversationCommands: Commands = (define, terminal) => {
  define({
    usage: "resume [args...]",
    group: "agents",
    summary: "start the agent in this workspace's conversation, or another agent from a brief",
    examples: ["resume", "resume --agent codex", "resume -- --model opus"],
  })
    .usage("[options] [-- args...]")
    .option("--agent <agent>", "claude, codex, pi, gemini or qwen")
    .option("--print", "only print the command, as --json does")
    .action(async (args: string[], { agent, print }: { agent?: string; print?: boolean }) => {
      const resumption = await terminal.call("resume", { agent, args });
      if (!print && !terminal.json) return launch(resumption);
      // A brief has line ends, which must stay so between the shell's quotes.
      terminal.print(resumption, () => [inert(commandLine(resumption), { multiline: true })]);
    });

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
    .option("--time <time>", "go back to a time, such as 20m or 14:30", moment)
    .option("--label <label>", "go back to the checkpoint with this label")
    .addOption(onlyOption())
    .option("--summary <text>", "what the detour taught, for the agent to read when it resumes")
    .option("--prompt <text>", "resume at once, with this instruction")
    .option("--print", "with --prompt, only print the command, as --json does")
    .option("-n, --dry-run", "only say what would change")
    .action(async (before: string | undefined, { print, ...options }: Input<"rewind"> & { print?: boolean }) => {
      const rewound = await terminal.call("rewind", { before, ...options });
      const now = options.prompt && !print && !terminal.json ? rewound.resume : null;
      terminal.print(now ? { ...rewound, resume: null, switched: false } : rewound, rewoundLines);
      if (now) await launch(now);
    });

  define({
    usage: "handoff [ref]",
    group: "agents",
    summary: "print a brief for whoever takes over: notes, changed files and the last turns",
    examples: ["handoff", "handoff @~1 --turns 10"],
  })
    .option("--turns <n>", "how many turns to quote (default: 3)", wholeNumber(0))
    .option(...SESSION_OPTION)
    .action(async (ref: string | undefined, options: { turns?: number; session?: string }) =>
      terminal.print(await terminal.call("handoff", { ref, ...options }), ({ text }) => [text]),
    );

  define({
    usage: "audit",
    group: "timeline",
    summary: "list who restored, rewound, dropped or forked, and when",
    examples: ["audit"],
  })
    .option(...SESSION_OPTION)
    .action(async (options: { session?: string }) =>
      terminal.print(await terminal.call("audit", options), (events) => {
        if (events.length === 0) return ["Nothing has been restored, rewound, dropped or forked in this session."];
        const name = (id: string | null): string => (id === null ? "base" : short(id));
        const rows = events.map(({ time, author, device, action, from, to }) => [
          ago(time),
          author,
          device,
          action,
          name(from),
          name(to),
        ]);
        return columns([["WHEN", "WHO", "DEVICE", "ACTION", "FROM", "TO"], ...rows]);
      }),
    );
};
