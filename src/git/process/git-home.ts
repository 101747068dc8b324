import { existsSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import { type Shell, variablesWhere } from "../../runtime/shell.ts";
import type { Environment } from "./git.ts";

/** The variables by which git finds the user's own settings, ignore file and attributes. */
export const GitHome = z.object({ HOME: z.string().optional(), XDG_CONFIG_HOME: z.string().optional() });
export type GitHome = z.infer<typeof GitHome>;

export const sameGitHome = (a?: GitHome, b?: GitHome): boolean =>
  a?.HOME === b?.HOME && a?.XDG_CONFIG_HOME === b?.XDG_CONFIG_HOME;

/**
 * Returns the caller's home, or `known` if the caller gives none. An agent may start its hooks without
 * `XDG_CONFIG_HOME`, which would hide the user's ignore file and let private files be saved. So the known value stays
 * in that case too, unless `~/.config/git` exists.
 */
export function gitHomeOf({ HOME, XDG_CONFIG_HOME }: Environment, known: GitHome): GitHome {
  const isWithheld = !HOME || (!XDG_CONFIG_HOME && HOME === known.HOME && !existsSync(join(HOME, ".config", "git")));
  return isWithheld ? { HOME: known.HOME, XDG_CONFIG_HOME: known.XDG_CONFIG_HOME } : { HOME, XDG_CONFIG_HOME };
}

export function withGitHome(shell: Shell, home: GitHome): Shell {
  if (sameGitHome(shell.env, home)) return shell;
  const { HOME, XDG_CONFIG_HOME } = home;
  const others = variablesWhere(shell.env, (name) => !(name in GitHome.shape));
  return { ...shell, env: { ...others, ...(HOME && { HOME }), ...(XDG_CONFIG_HOME && { XDG_CONFIG_HOME }) } };
}
