import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { Option } from "commander";
import type { ConflictFile } from "../../api/operations/update.ts";
import type { Input, Output } from "../../api/operations.ts";
import { messageOf, WaymarkError } from "../../domain/errors.ts";
import { short } from "../../text/short-id.ts";
import { wholeNumber } from "../arguments.ts";
import { filesChanged, wipLine } from "../changes.ts";
import type { Commands } from "../command.ts";
import { conflictLines, fileLines } from "../conflicts.ts";
import { editText } from "../editor.ts";
import { type Lines, type Terminal, usage } from "../terminal.ts";
import { ago, columns, dim, plural, yellow } from "../text.ts";

function updatedLines(result: Output<"update">): Lines {
  const { base, anchor, state, replayed, moved, head, changes, wip, capturesLeft } = result;
  if (state === "conflicts") return conflictLines(result);
  const onto = `${base ?? "the base"}${anchor ? ` at ${yellow(short(anchor))}` : ""}`;
  return [
    moved || replayed > 0
      ? `Updated to ${onto}: ${plural(replayed, "checkpoint")} replayed, ${filesChanged(changes)}`
      : `Already up to date with ${onto}`,
    head?.moved && "Git's HEAD moved there too.",
    head &&
      !head.moved &&
      yellow(`Git's HEAD was left alone, because ${head.reason}. \`git status\` may show the base's changes too.`),
    wipLine(wip),
    capturesLeft.map((id) => [
      yellow(`The WIP capture ${short(id)} conflicts with the base, and stays on its old anchor.`),
      dim(`  \`waymark restore ${short(id)}\` and then \`waymark update\` bring it over`),
    ]),
    state !== "done" && yellow("More has arrived meanwhile; `waymark update` brings it over."),
  ];
}

interface ResolveOptions extends Pick<Input<"resolve">, "take" | "suggestion" | "region" | "skip" | "force"> {
  accept?: number;
  file?: string;
  edit?: boolean;
}

async function readGiven(terminal: Terminal, file: string): Promise<Buffer> {
  try {
    return file === "-" ? await terminal.readInput() : readFileSync(resolve(terminal.directory, file));
  } catch (error) {
    throw new WaymarkError("unreadable-file", `${file} cannot be read: ${messageOf(error)}`, "check the path");
  }
}

async function findFile(terminal: Terminal, path: string): Promise<ConflictFile> {
  const [file] = (await terminal.call("updateState", { path })).files;
  if (file) return file;
  throw new WaymarkError("no-conflicts", "no update awaits a decision here", "run `waymark update`");
}

async function resolveFile(terminal: Terminal, path: string, options: ResolveOptions): Promise<void> {
  const { accept, file, edit, ...rest } = options;
  const request: Input<"resolve"> = {
    path,
    ...rest,
    ...(accept === undefined ? {} : { region: accept, take: "merged" }),
  };
  if (file !== undefined) request.textBase64 = (await readGiven(terminal, file)).toString("base64");
  else if (edit) {
    const { merged, result } = await findFile(terminal, path);
    const text = result ?? merged;
    if (text === null)
      throw usage(`${path} cannot be edited as UTF-8 text`, "take yours or theirs, or give it with --file");
    return editText(terminal, path, text, (edited) => decide(terminal, { ...request, text: edited }));
  } else if (request.take === undefined && request.suggestion === undefined && !request.skip) {
    const found = await findFile(terminal, path);
    return terminal.print(found, (copy) => fileLines(copy, found));
  }
  return decide(terminal, request);
}

async function decide(terminal: Terminal, request: Input<"resolve">): Promise<void> {
  terminal.print(await terminal.call("resolve", request), conflictLines);
}

export const updateCommands: Commands = (define, terminal) => {
  define({
    usage: "update",
    group: "timeline",
    summary: "replay the timeline onto the base's new tip; moves git's HEAD if it is at the anchor",
    examples: ["update", "update --continue", "update --cancel"],
  })
    .addOption(new Option("--continue", "go on once every file is decided").conflicts("cancel"))
    .option("--cancel", "stop, and free the lease; what is done stays done")
    .action(async (options: { continue?: boolean; cancel?: boolean }) => {
      if (options.cancel) {
        return terminal.print(await terminal.call("cancelUpdate", {}), ({ state, done, pending }) => [
          state === "done"
            ? "No update is under way"
            : `Cancelled with ${plural(done, "checkpoint")} done and ${pending} pending. \`waymark update\` finishes the rest, on any device.`,
        ]);
      }
      const result = await terminal.call("update", { continue: options.continue });
      terminal.print(result, updatedLines);
      if (result.state === "conflicts") process.exitCode = 3;
    });

  const decisions = ["take", "suggestion", "accept", "file", "edit", "skip"];
  const decision = (flags: string, about: string): Option => {
    const option = new Option(flags, about);
    return option.conflicts(decisions.filter((name) => name !== option.name()));
  };
  define({
    usage: "resolve [path]",
    group: "timeline",
    summary: "show or decide a file at which an update stopped",
    examples: [
      "resolve src/app.ts",
      "resolve src/app.ts --take yours",
      "resolve src/app.ts --suggestion keep-both-additions",
      "resolve src/app.ts --accept 1",
      "resolve src/app.ts --region 2 --take theirs",
      "resolve src/app.ts --edit",
    ],
  })
    .addOption(
      decision("--take <side>", "yours is the session's file, theirs the base's").choices([
        "merged",
        "yours",
        "theirs",
      ]),
    )
    .addOption(decision("--suggestion <name>", "follow a suggestion"))
    .addOption(decision("--accept <region>", "accept the suggestion for one region").argParser(wholeNumber(1)))
    .addOption(decision("--file <file>", "take the text from a file, or from stdin with -"))
    .addOption(decision("--edit", "edit the merged text in $VISUAL or $EDITOR"))
    .addOption(decision("--skip", "leave it for later"))
    .addOption(
      new Option("--region <number>", "decide only this region")
        .argParser(wholeNumber(1))
        .conflicts(["accept", "edit"]),
    )
    .option("--force", "accept a text that still has conflict markers")
    .action(async (path: string | undefined, options: ResolveOptions) => {
      if (path !== undefined) return resolveFile(terminal, path, options);
      if (Object.keys(options).length > 0) throw usage("the file to decide is missing", "`waymark resolve` lists them");
      terminal.print(await terminal.call("updateState", {}), conflictLines);
    });

  define({
    usage: "anchor [commit]",
    group: "timeline",
    summary: "find or set the commit that the session builds on",
    examples: ["anchor", "anchor 3f2a9c1", "anchor --repository ~/src/app"],
  })
    .option("--base <branch>", "the branch that the work is meant for")
    .option("--repository <dir>", "a clone of the project, if the workspace has no repository")
    .option("--limit <count>", "how many recent commits to compare (default: 50)", wholeNumber(1))
    .action(async (commit: string | undefined, options: { base?: string; repository?: string; limit?: number }) => {
      if (commit !== undefined) {
        return terminal.print(await terminal.call("setAnchor", { ...options, commit }), ({ anchor, base, changed }) => [
          `The session now builds on ${base} at ${yellow(short(anchor))}, from which ${plural(changed, "file")} here ${changed === 1 ? "differs" : "differ"}. No file was touched.`,
        ]);
      }
      terminal.print(await terminal.call("anchorCandidates", options), (candidates) => [
        columns(
          candidates
            .slice(0, 15)
            .map(({ commit: id, changed, time, subject, current }) => [
              short(id),
              `${plural(changed, "file")} changed`,
              ago(time),
              subject + (current ? " (the anchor)" : ""),
            ]),
        ),
        candidates.length > 15 && dim(`… and ${candidates.length - 15} more; --json lists all`),
        dim("`waymark anchor COMMIT` sets one"),
      ]);
    });
};
