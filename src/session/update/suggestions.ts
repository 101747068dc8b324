import { renamesBetween } from "../../git/diff/merge.ts";
import { type RepoPath, showPath } from "../../git/objects/path.ts";
import { FILE } from "../../git/objects/tree-format.ts";
import { leafAt, lookUp, type TreeEdits } from "../../git/objects/trees.ts";
import { assemble, bothOf, type Draft, draftOf, type Region, suggestFor } from "../repository/regions.ts";
import { encodeFile } from "../repository/text-form.ts";
import type { MergeAttempt, Question } from "./questions.ts";

/** What a decision does to the merged tree: some edits, and then perhaps a file's new bytes. */
export interface Outcome {
  edits: TreeEdits;
  file?: { path: RepoPath; mode: number; bytes: Buffer };
}

interface Suggestion extends Outcome {
  name: string;
  title: string;
}

/** Below git's own 50%, a rename is only worth suggesting. */
const WEAK_RENAME_SIMILARITY = 20;

/** The outcome in which a question's file has this text, in the encoding that the file has. */
export const withText = (question: Question, text: string): Outcome =>
  withBytes(question, encodeFile(question.draft?.form ?? "plain", text));

/** The outcome in which a question's file has exactly these bytes. */
export function withBytes({ path, kind, merged, yours, theirs, take }: Question, bytes: Buffer): Outcome {
  const inPlace = merged && !["renamed-twice", "file-against-directory", "different-types"].includes(kind);
  if (inPlace) return { edits: new Map(), file: { path, mode: merged.mode, bytes } };
  const side = yours ?? theirs;
  return {
    edits: yours ? take.yours : take.theirs,
    file: { path: side?.path ?? path, mode: side?.mode ?? FILE, bytes },
  };
}

/** The ways out of a conflict, the likeliest first. */
export async function suggestionsFor(attempt: MergeAttempt, question: Question): Promise<Suggestion[]> {
  const { kind, path, yours, theirs, take, draft } = question;
  const offer = (name: string, title: string, edits: TreeEdits = new Map()): Suggestion => ({ name, title, edits });
  const [present, absent] = yours ? [take.yours, take.theirs] : [take.theirs, take.yours];
  switch (kind) {
    case "edited-and-deleted":
      return [
        ...(await followWeakRename(attempt, question)),
        offer("keep-edited-file", "Keep the file, with the edit", present),
        offer("delete-file", "Delete the file, and drop the edit", absent),
      ];
    case "renamed-and-deleted":
      return [
        offer("keep-renamed-file", "Keep the file under its new name", present),
        offer("delete-file", "Delete the file", absent),
      ];
    case "renamed-twice":
      return [
        offer("keep-your-name", `Call it ${showPath(yours?.path ?? path)}`, take.yours),
        offer("keep-their-name", `Call it ${showPath(theirs?.path ?? path)}`, take.theirs),
        offer(
          "keep-both-names",
          "Keep a copy under each name",
          new Map([...take.yours, ...take.theirs].filter(([, entry]) => entry)),
        ),
      ];
    case "directory-renamed":
      return [
        offer("move-to-renamed-directory", "Move the file along with its directory"),
        offer("leave-in-old-directory", "Leave the file where it was added", present),
      ];
    case "file-against-directory":
    case "different-types": {
      const aside = [...take.yours.keys()].filter((name) => name !== path).map(showPath);
      return [offer("keep-both", `Keep both, with the file as ${aside.join(" and ")}`)];
    }
    case "submodule":
    case "review":
      return [];
    default:
      return [...(draft ? await forText(attempt, question, draft) : []), ...(await sideBySide(attempt, question))];
  }
}

async function forText({ merger, step }: MergeAttempt, question: Question, draft: Draft): Promise<Suggestion[]> {
  const offer = (name: string, title: string, answer: (region: Region) => string | null): Suggestion => ({
    name,
    title,
    ...withText(question, assemble(draft, answer)),
  });
  const offers: Suggestion[] = [];
  const answers = draft.regions.map(suggestFor);
  const [first] = answers;
  if (first && !answers.includes(null)) {
    const alike = answers.every((answer) => answer?.name === first.name);
    const { name, title } = alike ? first : { name: "combine-edits", title: "Apply each region's suggestion" };
    offers.push(offer(name, title, (region) => suggestFor(region)?.text ?? null));
  }
  if (question.kind === "renamed-and-edited") {
    const editor = (await leafAt(merger.store, step.yours.files, question.path)) ? "theirs" : "yours";
    const title = `Move ${editor === "yours" ? "your" : "their"} edit to the renamed file, over what it has there`;
    offers.push(offer("move-edit-to-renamed-file", title, (region) => region[editor]));
  }
  offers.push(
    offer("prefer-yours", "Merge, with your lines where both changed the same ones", ({ yours }) => yours),
    offer("prefer-theirs", "Merge, with their lines where both changed the same ones", ({ theirs }) => theirs),
  );
  if (first?.name !== "keep-both-additions" || answers.length > 1)
    offers.push(offer("keep-both-versions", "Merge, with their lines and then yours where they differ", bothOf));
  return offers;
}

async function sideBySide({ merger, merge }: MergeAttempt, question: Question): Promise<Suggestion[]> {
  const { kind, path, yours, take, nested } = question;
  const aside = path.replace(/(?<=[^/])\.[^./]*$|$/, ".yours$&");
  const taken = await lookUp(merger.store, nested ? merge.contents.raw : merge.contents.files, aside);
  if (!yours || taken || (kind !== "binary" && kind !== "both-added")) return [];
  const edits = new Map(take.theirs).set(aside, { mode: yours.mode, oid: yours.oid });
  return [{ name: "keep-both-files", title: `Keep theirs, and yours as ${showPath(aside)}`, edits }];
}

/** The side that seems to have deleted the file may have renamed it and rewritten much of it. */
async function followWeakRename({ merger, step, merge }: MergeAttempt, question: Question): Promise<Suggestion[]> {
  const { base, yours, theirs, path, nested } = question;
  const [edited, deleter] = yours ? [yours, step.theirs] : [theirs, step.yours];
  if (!base || !edited || nested) return [];
  const target = (await renamesBetween(merger.store, step.base.files, deleter.files, WEAK_RENAME_SIMILARITY)).get(path);
  const renamed = target === undefined ? null : await merge.at({ path: target, nested });
  const draft = renamed && (await draftOf(merger, base, edited, renamed));
  if (target === undefined || !renamed || !draft || draft.regions.some((region) => !suggestFor(region))) return [];
  const text = assemble(draft, (region) => suggestFor(region)?.text ?? null);
  return [
    {
      name: "move-edit-to-renamed-file",
      title: `Move the edit to ${showPath(target)}, which looks like the same file`,
      edits: new Map([[path, null]]),
      file: { path: target, mode: renamed.mode, bytes: encodeFile(draft.form, text) },
    },
  ];
}
