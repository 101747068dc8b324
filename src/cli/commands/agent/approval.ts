import type { Input, Output } from "../../../api/operations.ts";
import { WaymarkError } from "../../../domain/errors.ts";
import { type Lines, type Terminal, textOf } from "../../terminal/terminal.ts";
import { bold, visible } from "../../terminal/text.ts";

export const APPROVE_OPTION = ["-y, --yes", "approve the agent settings that another device wrote"] as const;

function fileLines({ path, link, bytes, text }: Output<"agentSettings">["files"][number]): Lines {
  if (text === null) return [`${bold(visible(path))} (${bytes} bytes, not shown: read it before you approve)`];
  if (link) return [`${bold(visible(path))} is a symlink to ${visible(text)}`];
  const lines = text.trimEnd().split(/\r?\n/);
  return [bold(visible(path)), lines.map((line) => `  | ${visible(line.replaceAll("\t", "  "))}`)];
}

/**
 * Shows the settings that another device wrote for the agents in `request.command`, and asks the person to approve
 * them. Throws unless they do, or `yes` is set. `again` is the command that approves them without a terminal.
 */
export async function requireApproval(
  terminal: Terminal,
  request: Input<"agentSettings">,
  { yes, again = "run it again with --yes" }: { yes: boolean | undefined; again?: string },
): Promise<void> {
  const { agents, files, fingerprint } = await terminal.call("agentSettings", request);
  if (files.length === 0) return;
  const who = agents.join(" and ");
  if (!yes && !terminal.interactive)
    throw new WaymarkError(
      "not-approved",
      `${who} was not started, because another device wrote settings that can run commands: ${files.map(({ path }) => path).join(", ")}`,
      `use a terminal to see and approve them, or read them and ${again}`,
    );
  process.stderr.write(textOf(["Another device wrote these:", files.map(fileLines)]));
  await terminal.consent(yes, `let ${who} run commands as you under these settings`);
  await terminal.call("approveAgentSettings", { ...request, fingerprint });
}
