import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { Option } from "commander";
import type { ConflictFile } from "../../../api/operations/update.ts";
import type { Input } from "../../../api/operations.ts";
import { messageOf, WaymarkError } from "../../../domain/errors.ts";
import { wholeNumber } from "../../program/arguments.ts";
import type { DefineCommand } from "../../program/command.ts";
import { editText } from "../../terminal/editor.ts";
import { type Terminal, usage } from "../../terminal/terminal.ts";
import { conflictLines, fileLines, takenLines } from "../../views/conflicts.ts";

interface ResolveOptions
  extends Pick<Input<"resolve">, "take" | "prefer" | "suggestion" | "region" | "skip" | "force"> {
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
    if (text === null) throw usage(`${path} cannot be edited as text`, "take yours or theirs, or give it with --file");
    return editText(terminal, path, text, (edited) => decide(terminal, { ...request, text: edited }));
  } else if ((request.take ?? request.prefer ?? request.suggestion) === undefined && !request.skip) {
    const found = await findFile(terminal, path);
    return terminal.print(found, (copy) => fileLines(copy, found));
  }
  return decide(terminal, request);
}

async function decide(terminal: Terminal, request: Input<"resolve">): Promise<void> {
  const state = await terminal.call("resolve", request);
  const at = request.region === undefined ? state.files.findIndex(({ discards }) => discards !== null) : -1;
  terminal.print(state, (copy) => {
    const [file, original] = [copy.files[at], state.files[at]];
    return [file && original && takenLines(file, original), conflictLines(copy)];
  });
}

export const defineCommand: DefineCommand = (define, terminal) => {
  const decisions = ["prefer", "take", "suggestion", "accept", "file", "edit", "skip"];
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
      "resolve src/app.ts --prefer yours",
      "resolve logo.png --take yours",
      "resolve src/app.ts --suggestion keep-both-additions",
      "resolve src/app.ts --accept 1",
      "resolve src/app.ts --region 2 --take theirs",
      "resolve src/app.ts --edit",
    ],
  })
    .addOption(
      decision(
        "--prefer <side>",
        "settle only the conflicting regions with that side's lines; both sides' other changes stay",
      ).choices(["yours", "theirs"]),
    )
    .addOption(
      decision(
        "--take <side>",
        "take the session's whole file (yours) or the base's (theirs), and discard the other's changes",
      ).choices(["merged", "yours", "theirs"]),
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
};
