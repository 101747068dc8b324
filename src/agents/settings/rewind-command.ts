// The text of the command that rewinds from inside an agent. The file only makes the agent accept the command's name.
// The prompt hook does the work, so that it depends on neither the model nor the agent's sandbox.
import { REWIND_COMMAND } from "../../domain/rewind-command.ts";
import { WRITTEN_BY } from "./own-files.ts";

export const REWIND_DESCRIPTION = "Take back the last turn's changes to files, shell edits included";

const FOR_THE_MODEL = `The user asked Waymark to take back the changes that earlier turns made to files. Waymark's hook does that before you read this, and reports what it did. Run no tool, and do not redo that work unless you are asked to.
Answer in one sentence with what was taken back. If this message came with no report from Waymark, say that the hook did not run, and that \`waymark rewind\` in a terminal does the same.
`;

/** For an agent whose hook gets the command's text and not what was typed. The first line repeats what was typed. */
export const expandedText = (args: string): string => `/${REWIND_COMMAND} ${args}\n\n${FOR_THE_MODEL}`;

export function markdownCommand(fields: Record<string, string | boolean>, text = FOR_THE_MODEL): string {
  const lines = Object.entries({ ...fields, description: REWIND_DESCRIPTION }).map(
    ([name, value]) => `${name}: ${JSON.stringify(value)}\n`,
  );
  return `---\n# ${WRITTEN_BY}\n${lines.join("")}---\n${text}`;
}
