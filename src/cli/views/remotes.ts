import type { Output } from "../../api/operations.ts";
import { DEPENDENCE_REASONS, MAKE_INDEPENDENT } from "../../text/remote-dependence.ts";
import { short } from "../../text/short-id.ts";
import type { Lines } from "../terminal/terminal.ts";
import { bold, dim, plural, yellow } from "../terminal/text.ts";
import { changeLines, pointName } from "./changes.ts";

type Dependency = Output<"status">["dependsOnRemote"][number];

const SHOWN = 10;

function firstFew(names: string[]): string {
  const all = [...new Set(names)];
  return all.slice(0, SHOWN).join(", ") + (all.length > SHOWN ? ` and ${all.length - SHOWN} more` : "");
}

/** Says what depends on a git remote, in one line for each remote and reason. Only what can be mended is a warning. */
export function dependencyLines(dependencies: Dependency[], withSessions: boolean): Lines {
  const groups = new Map<string, Dependency[]>();
  for (const one of dependencies) {
    const key = `${one.reason} ${one.remote}`;
    if (one.reason !== "local-only") groups.set(key, [...(groups.get(key) ?? []), one]);
  }
  return [...groups.values()].map((group) => {
    const [first] = group;
    if (!first) return false;
    const of = withSessions ? ` of ${firstFew(group.map(({ name }) => name))}` : "";
    const remote = `the git remote${first.remote === null ? "" : ` ${first.remote}`}`;
    const commits = firstFew(group.map(({ commit }) => short(commit)));
    const checkpoints = group.reduce((sum, one) => sum + one.checkpoints, 0);
    return [
      dim(`Unchanged files${of} depend on ${remote} (${commits}): ${DEPENDENCE_REASONS[first.reason]}.`),
      checkpoints > 0 && yellow(`The changed files of ${plural(checkpoints, "checkpoint")} depend on it too.`),
      checkpoints > 0 && dim(`  ${MAKE_INDEPENDENT}`),
    ];
  });
}

/** Describes an `open` that could give only the session's own files. */
export function incompleteLines(
  { session, name, checkpoint, path, changes }: Output<"open">,
  { anchor, missing }: NonNullable<Output<"open">["incomplete"]>,
): Lines {
  return [
    `Wrote ${plural(changes.length, "file")} of ${bold(name)} at ${pointName(checkpoint)} to ${path}`,
    changeLines(changes),
    missing.length > 0 && yellow(`Missing, and as in the commit ${short(anchor)}: ${firstFew(missing)}`),
    dim(`  for all of it, run \`waymark open ${short(session)}\` in a clone that has that commit,`),
    dim("  or into another new directory once the git remote can be read"),
  ];
}
