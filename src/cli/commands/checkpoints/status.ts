import type { Output } from "../../../api/operations.ts";
import { describeDrop } from "../../../text/drops.ts";
import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { bold, dim, plural, yellow } from "../../terminal/text.ts";
import { changeLines, pointName } from "../../views/changes.ts";
import { conflictLines } from "../../views/conflicts.ts";
import { dependencyLines } from "../../views/remotes.ts";

/** Says what has yet to be saved. With none, the status may end in "Synced". */
function unsavedLine({ changes, unsavedTurns }: Output<"status">): string | false {
  const unsaved = [changes.length > 0 && "changes", unsavedTurns && "turns"].filter(Boolean).join(" and ");
  return unsaved !== "" && yellow(`The unsaved ${unsaved} are only on this device; \`waymark save\` sends them.`);
}

function syncLines(status: Output<"status">): Lines {
  const { unsynced, sync, provisional } = status;
  if (provisional)
    return [
      yellow("Only on this device: turns are kept for `waymark rewind`, and nothing syncs until `waymark save`."),
    ];
  const unsaved = !sync.localOnly && unsavedLine(status);
  const waiting = sync.problems.length > 0 ? "not synced" : "on the way";
  return [
    unsynced > 0
      ? yellow(`${plural(unsynced, "save")} ${waiting} to ${sync.store}`)
      : !sync.localOnly && sync.problems.length === 0 && `${unsaved ? "Saves are in" : "Synced with"} ${sync.store}`,
    sync.problems.map(({ message, hint }) => [yellow(`Sync is held up: ${message}`), dim(`  ${hint}`)]),
    sync.localOnly &&
      yellow("Only on this disk: the store is the default folder. `waymark init --store URL` puts it somewhere safer."),
    !sync.localOnly && dependencyLines(status.dependsOnRemote, false),
    unsaved,
  ];
}

function baseLines({ base, anchor, head, behindBase, merged, update }: Output<"status">): Lines {
  const hasCommits = head !== null && head !== anchor;
  if (merged && !update) return [`The session's work is merged into ${base}.`];
  if (!update)
    return [
      behindBase &&
        yellow(
          `The session is behind ${base}; \`waymark update\` catches up${hasCommits ? `, but on a branch with commits, pull ${base} with git instead` : ""}.`,
        ),
    ];
  const { state, done, pending } = update;
  if (state === "conflicts") return conflictLines(update);
  if (state === "running") return [yellow(`An update is under way: ${done} done, ${pending} pending`)];
  const left = pending > 0 ? `${plural(pending, "checkpoint")} pending` : "this workspace still on an earlier anchor";
  return [yellow(`An update has left ${left}; \`waymark update\` finishes it.`)];
}

function droppedLines({ dropped }: Output<"status">): Lines {
  if (!dropped) return [];
  const [what, wayBack] = describeDrop(dropped);
  return [yellow(`${what}.`), dim(`  ${wayBack}`)];
}

function statusLines(status: Output<"status">): Lines {
  const { name, space, checkpoint, title, base, anchor, merging, changes, skipped, newer, hookFailure } = status;
  return [
    `Session ${bold(name)} in ${space}${anchor ? `, based on ${base ?? "commit"} at ${short(anchor)}` : ""}`,
    `At ${pointName(checkpoint)} ${title ?? ""}`.trimEnd(),
    droppedLines(status),
    baseLines(status),
    merging && [
      yellow(`The merge of ${short(merging.source)} ${merging.title} is not saved yet.`),
      merging.conflicts.length > 0 && dim(`  it left conflicts in ${merging.conflicts.join(", ")}`),
    ],
    newer &&
      yellow(
        `A newer checkpoint has arrived from ${newer.author} on ${newer.device}: ${short(newer.id)} ${newer.title}`,
      ),
    newer &&
      dim(
        newer.hasOtherCommits
          ? `  \`waymark open ${short(status.session)}\` goes to it, with its commits`
          : `  \`waymark restore ${short(newer.id)}\` goes to it`,
      ),
    changes.length === 0
      ? `No unsaved changes${status.unsavedTurns ? " to files, but the agent has had turns that are not saved" : ""}`
      : [`${plural(changes.length, "unsaved change")}:`, changeLines(changes, 100)],
    skipped.map(({ path, reason }) => yellow(`${path} will not be saved: ${reason}`)),
    status.secrets.map((path) =>
      yellow(`${path} looks like a secret, and \`waymark save\` will send it to the team; .gitignore keeps it here`),
    ),
    status.unfiltered.map(({ path, reason }) => yellow(`${path} stays on this device: ${reason}`)),
    hookFailure && [
      yellow(
        `${hookFailure.saving ? "The last autosave was refused" : "The last turn was not kept"}: ${hookFailure.message}`,
      ),
      dim(`  ${hookFailure.hint}`),
    ],
    syncLines(status),
  ];
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "status",
    group: "start",
    summary: "show the position, unsaved changes and sync",
    examples: ["status"],
  }).action(async () => terminal.print(await terminal.call("status", {}), statusLines));
};
