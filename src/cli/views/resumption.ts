import type { Output } from "../../api/operations.ts";
import type { Lines } from "../terminal/terminal.ts";
import { readersDirectory, shellWord } from "../terminal/text.ts";

type ConversationChange = Pick<Output<"restore">, "resume" | "switched">;
export type Resumption = NonNullable<ConversationChange["resume"]>;

export function commandLine({ command, cwd }: Resumption): string {
  const words = command.map(shellWord).join(" ");
  return cwd === readersDirectory() ? words : `cd ${shellWord(cwd)} && ${words}`;
}

/**
 * Tells the person how to resume the conversation. `wasHere` is false for a new directory, where no agent can be
 * running.
 */
export function resumeLines({ resume, switched }: ConversationChange, wasHere = true): Lines {
  return [
    // The agent's own command would skip the approval of settings that another device wrote.
    resume &&
      (resume.unapproved.length > 0
        ? `To go on in ${resume.title}, run \`waymark resume\`, which first asks you to approve its settings.`
        : [`To go on in ${resume.title}, run \`waymark resume\`, or:`, `  ${commandLine(resume)}`]),
    switched &&
      !resume &&
      "This point has no conversation that an agent can resume. To start one here, run `waymark resume --agent AGENT`.",
    switched && wasHere && "An agent that is still running keeps its old context: quit it first.",
  ];
}
