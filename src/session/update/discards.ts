import { hunksBetween } from "../../git/diff/hunks.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { showPath } from "../../git/objects/path.ts";
import { EXECUTABLE } from "../../git/objects/tree-format.ts";
import type { Line } from "../../text/patch.ts";
import { assemble, textOf } from "../repository/regions.ts";
import type { MergeAttempt, Question } from "./questions.ts";

type Side = "yours" | "theirs";

/** What taking one side's whole file loses of the other side's work. */
export interface Discard {
  summary: string;
  /** The other side's changes that do not conflict. `line` is where each is in the file that is taken. */
  changes: { line: number; removed: string; added: string }[];
}

const MOST_LISTED = 100;

const counted = (amount: number, noun: string): string => `${amount} ${noun}${amount === 1 ? "" : "s"}`;

/** Describes what taking `side` of a question discards. */
export async function discardedBy({ merger }: MergeAttempt, question: Question, side: Side): Promise<Discard> {
  const { store } = merger;
  const { draft, kind, merged } = question;
  const whose = side === "yours" ? "the base's" : "your";
  const taken = await textOf(store, question[side]);
  const kept = draft ? assemble(draft, (region) => region[side]) : kind === "review" && (await textOf(store, merged));
  if (taken === null || typeof kept !== "string") return { summary: withoutLines(question, side, whose), changes: [] };

  const writer = new ObjectWriter(store);
  const blobOf = (text: string) => writer.add("blob", Buffer.from(text, "latin1"));
  const [before, after] = [await blobOf(taken), await blobOf(kept)];
  await writer.flush();
  const changes = (await hunksBetween(store, before, after)).map(({ lines, start }) => ({
    start,
    removed: lines.filter(({ kind }) => kind === "removed"),
    added: lines.filter(({ kind }) => kind === "added"),
  }));
  let shift = 0;
  const listed = changes.slice(0, MOST_LISTED).map(({ start, removed, added }) => {
    const line = removed[0]?.before ?? start - shift;
    shift += added.length - removed.length;
    return { line, removed: joined(removed), added: joined(added) };
  });
  const regions = draft?.regions.length ?? 0;
  const losesMode = (merged?.mode === EXECUTABLE) !== (question[side]?.mode === EXECUTABLE);
  const parts = [
    regions > 0 && `${whose} lines in ${counted(regions, "conflicting region")}`,
    changes.length > 0 &&
      `${counted(changes.length, regions > 0 ? "other change" : "change")} of ${side === "yours" ? "the base's" : "yours"} that ${changes.length === 1 ? "does" : "do"} not conflict`,
    losesMode && `${whose} change of the executable bit`,
  ].filter(Boolean);
  return { summary: parts.join(", and ") || `${whose} version of the file`, changes: listed };
}

const joined = (lines: Line[]): string =>
  Buffer.from(lines.map(({ text }) => `${text}\n`).join(""), "latin1").toString();

/** Describes the loss where the two sides cannot be compared line by line. */
function withoutLines(question: Question, side: Side, whose: string): string {
  const { kind, base } = question;
  const [taken, other] = [question[side], question[side === "yours" ? "theirs" : "yours"]];
  if (kind === "directory-renamed") return "nothing; it only decides which directory the file is in";
  if (kind === "file-against-directory") return `${whose} ${other ? "file" : "directory"} of that name`;
  if (kind === "submodule") return `${whose} move of the submodule`;
  if (!other) return `${whose} deletion of the file`;
  if (kind === "renamed-twice")
    return `${whose} name for the file, ${showPath(other.path)}, and ${whose} edits if any conflict`;
  if (!taken)
    return `the file, with ${whose} ${kind === "renamed-and-deleted" ? "new name for it and " : ""}changes to it`;
  return base ? `all of ${whose} changes to the file` : `${whose} file of the same name`;
}
