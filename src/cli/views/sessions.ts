import type { Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import type { Lines } from "../terminal/terminal.ts";
import { bold, plural } from "../terminal/text.ts";

/** The words before the path of a session's workspace, by the kind of directory that it is. */
export const TARGET_PREFIXES = {
  existing: "",
  worktree: "the new git worktree ",
  clone: "the new repository ",
  directory: "",
};

export const joinedLines = ({ name, sessions, moved }: Output<"join">): Lines => [
  `This device is now in the space ${bold(name)}, which has ${plural(sessions, "session")}.`,
  moved > 0 && `That includes ${plural(moved, "session")} that this device had saved before, and has moved there.`,
  sessions > 0 && "`waymark sessions` lists them, and `waymark open NAME` opens one.",
];

export const copiedLines = ({ session, name, space, checkpoints }: Output<"share">): Lines => [
  `${bold(name)} is now in the space ${bold(space)}, with ${plural(checkpoints, "checkpoint")}.`,
  `\`waymark open ${short(session)}\` opens it.`,
];
