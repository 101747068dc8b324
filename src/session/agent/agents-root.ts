import { existsSync } from "node:fs";
import { join } from "node:path";
import { directoryOfTranscript } from "../../agents/index.ts";
import type { TranscriptHint } from "../conversation/current.ts";
import type { Device } from "../core/device.ts";

/**
 * Returns the repository that a conversation belongs to, if the directory that its agent gave a hook lies inside that one
 * and is gone or is another repository. Claude Code gives its shell's directory, which follows a `cd` into a submodule.
 */
export function outerRoot({ workspaces }: Device, cwd: string, { agent, transcript }: TranscriptHint): string | null {
  const directory = transcript && directoryOfTranscript(agent, transcript);
  if (!directory || directory === cwd || !existsSync(directory)) return null;
  const root = workspaces.rootOf(directory);
  if (!cwd.startsWith(`${root}/`) || !existsSync(join(root, ".git"))) return null;
  return existsSync(cwd) && workspaces.rootOf(cwd) === root ? null : root;
}
