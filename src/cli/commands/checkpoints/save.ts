import { InvalidArgumentError } from "commander";
import { short } from "../../../text/short-id.ts";
import { repeated } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { askingToShare } from "../../terminal/sharing.ts";
import { yellow } from "../../terminal/text.ts";
import { filesChanged } from "../../views/changes.ts";
import { askingAboutSecrets } from "./secret-files.ts";

interface SaveOptions {
  description?: string;
  label?: string[];
  force?: boolean;
  conversation?: string | false;
  summary?: string;
  learning?: string[];
  failed?: string[];
  next?: string[];
  step?: { step: number; of: number };
}

function planPosition(value: string): { step: number; of: number } {
  const [step = 0, of = 0] = /^(\d+)(?:\/| of )(\d+)$/.exec(value)?.slice(1).map(Number) ?? [];
  if (step >= 1 && step <= of) return { step, of };
  throw new InvalidArgumentError("It must be N/M, for step N of M.");
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "save [title]",
    group: "start",
    summary: "save a checkpoint; needs no set-up",
    examples: ["save", 'save "Parser handles comments" -d "Nested ones are still open" --label parser'],
  })
    .option("-d, --description <text>", "more about it")
    .option("-l, --label <label>", "a name to find it by; may be repeated", repeated)
    .option("--force", "save even though conflict markers are left in a file, or its git filter does not run")
    .option("--conversation <file>", "attach this transcript, SpecStory Markdown or plain JSONL")
    .option("--no-conversation", "leave the agent's conversation out")
    .optionsGroup("For whoever takes over (see `waymark handoff`):")
    .option("--summary <text>", "where the work stands")
    .option("--learning <text>", "something that was found out; may be repeated", repeated)
    .option("--failed <text>", "an approach that did not work; may be repeated", repeated)
    .option("--next <text>", "a next step; may be repeated", repeated)
    .option("--step <n/m>", "the position in a plan, as in 2/5", planPosition)
    .action(async (title: string | undefined, options: SaveOptions) => {
      const { description, label: labels, force, conversation, summary, learning, failed, next, step } = options;
      const handoff = { summary, learnings: learning, failed, next, plan: step };
      const result = await askingToShare(terminal, (sharing) =>
        askingAboutSecrets(terminal, (secrets) =>
          terminal.call("save", { title, description, labels, force, conversation, handoff, sharing, secrets }),
        ),
      );
      for (const { path, reason } of result.skipped) terminal.warn(`${path} was not saved: ${reason}`);
      terminal.print(result, ({ id, title, created, changes, sharedWith, conversation: attached }) => [
        created
          ? `Saved ${yellow(short(id))} ${title} (${filesChanged(changes)})`
          : `Nothing new since ${yellow(short(id))} ${title}`,
        created && attached && `With the ${attached.title} conversation ${attached.id}`,
        created && sharedWith && `Everyone in the team space "${sharedWith}" can see it.`,
      ]);
    });
};
