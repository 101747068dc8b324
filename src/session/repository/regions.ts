import diff from "fast-diff";
import type { ConflictKind } from "../../domain/conflict-kinds.ts";
import type { Oid } from "../../domain/ids.ts";
import { LONG_MARKER, type Merger } from "../../git/diff/merge.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import type { Entry } from "../../git/objects/tree-format.ts";
import { FILE, isRegular } from "../../git/objects/tree-format.ts";
import { leafAt } from "../../git/objects/trees.ts";
import { decodeFile, isUtf16, type TextForm } from "./text-form.ts";

// Text here is bytes, one character for each (latin1), so a file in any encoding comes through exactly.

/** Lines that both sides changed, differently. */
export interface Region {
  base: string;
  yours: string;
  theirs: string;
}

/** A merged file: `between` has the settled text before, between and after the regions. */
export interface Draft {
  between: string[];
  regions: Region[];
  /** How the text is written back. A byte-order mark is in no region, so no choice loses or doubles it. */
  form: TextForm;
}

interface RegionSuggestion {
  name: string;
  title: string;
  text: string;
  confident: boolean;
}

const LARGEST_TEXT = 32 * 2 ** 20;
const MOST_TOKENS = 20_000;

async function readText(store: ObjectStore, entry: Entry | null): Promise<{ form: TextForm; text: string } | null> {
  if (!entry || !isRegular(entry) || ((await store.info(entry.oid))?.size ?? 0) > LARGEST_TEXT) return null;
  return decodeFile(await store.read(entry.oid, "blob"));
}

/** Reads a text file, without its byte-order mark. Null for anything else, and for a file that is too large. */
export async function textOf(store: ObjectStore, entry: Entry | null): Promise<string | null> {
  return (await readText(store, entry))?.text ?? null;
}

export async function formOf(store: ObjectStore, entry: Entry | null): Promise<TextForm> {
  return (await readText(store, entry))?.form ?? "plain";
}

interface Versions {
  kind: ConflictKind;
  base: Entry | null;
  yours: Entry | null;
  theirs: Entry | null;
}

const TEXT_KINDS: ConflictKind[] = ["both-edited", "both-added", "renamed-and-edited"];

/** Merges the versions of a conflict line by line. Null if the file can only be taken whole. */
export async function draftFor(merger: Merger, { kind, base, yours, theirs }: Versions): Promise<Draft | null> {
  if (!yours || !theirs) return null;
  // Git calls UTF-16 binary.
  const isWide = kind === "binary" && isUtf16(await formOf(merger.store, yours));
  return isWide || TEXT_KINDS.includes(kind) ? draftOf(merger, base, yours, theirs) : null;
}

/** Merges three versions of a file. Null unless all are text, and all or none UTF-16; a missing base counts as empty. */
export async function draftOf(merger: Merger, base: Entry | null, yours: Entry, theirs: Entry): Promise<Draft | null> {
  const { store } = merger;
  const [mine, other] = [await readText(store, yours), await readText(store, theirs)];
  const before = base ? await readText(store, base) : other && { form: other.form, text: "" };
  if (!before || !mine || !other || [mine, other].some(({ form }) => isUtf16(form) !== isUtf16(before.form)))
    return null;
  const texts = { base: before.text, yours: mine.text, theirs: other.text };
  const writer = new ObjectWriter(store);
  const alone = async (text: string): Promise<Oid> =>
    writer.addTree(new Map([["file", { mode: FILE, oid: await writer.add("blob", Buffer.from(text, "latin1")) }]]));
  const trees = {
    base: base ? await alone(texts.base) : store.emptyTree,
    ours: await alone(texts.theirs),
    theirs: await alone(texts.yours),
  };
  await writer.flush();
  const { tree } = await merger.mergeInDetail(trees);
  await merger.keep();
  const merged = await textOf(store, await leafAt(store, tree, "file"));
  if (merged === null) return null;

  const parts = merged.split(new RegExp(`(?<=^|\\n)(?:[<|>]{${LONG_MARKER}} [^\\n]*|={${LONG_MARKER}}\\r?)\\n`));
  const { form } = mine.form === before.form ? other : mine;
  const draft: Draft = { between: parts.filter((_, at) => at % 4 === 0), regions: [], form };
  for (let at = 1; at < parts.length; at += 4) {
    const region = { theirs: parts[at] ?? "", base: parts[at + 1] ?? "", yours: parts[at + 2] ?? "" };
    // Git adds a line end to a last line that has none, to put its marker after it. Take that off again.
    for (const side of ["base", "yours", "theirs"] as const)
      if (at + 4 === parts.length && parts.at(-1) === "" && !texts[side]?.endsWith("\n"))
        region[side] = region[side].replace(/\r?\n$/, "");
    draft.regions.push(region);
  }
  return draft;
}

const lineEndOf = ({ yours, theirs }: Region): string => (/\r\n/.test(yours + theirs) ? "\r\n" : "\n");
const ended = (text: string, end: string): string => (text === "" || text.endsWith("\n") ? text : text + end);

export const bothOf = (region: Region): string => ended(region.theirs, lineEndOf(region)) + region.yours;

export function withMarkers(region: Region): string {
  const end = lineEndOf(region);
  return `<<<<<<< theirs${end}${ended(region.theirs, end)}=======${end}${ended(region.yours, end)}>>>>>>> yours${end}`;
}

export const hasMarkers = (text: string): boolean => /^(<{7,} theirs|>{7,} yours)\b/m.test(text);

/** The file with each region's answer, and markers where there is none. */
export function assemble({ between, regions }: Draft, answer: (region: Region, at: number) => string | null): string {
  const filled = regions.map((region, at) => answer(region, at) ?? withMarkers(region));
  return between.map((text, at) => text + (filled[at] ?? "")).join("");
}

/** What an edited file has in place of each region. Null if the text around them was edited too. */
export function answersIn({ between }: Pick<Draft, "between">, edited: string): string[] | null {
  const [first = "", last = ""] = [between[0], between.at(-1)];
  if (!edited.startsWith(first) || !edited.slice(first.length).endsWith(last)) return null;
  let rest = edited.slice(first.length, edited.length - last.length);
  const answers: string[] = [];
  for (const settled of between.slice(1, -1)) {
    const at = rest.indexOf(settled);
    if (at < 0 || rest.includes(settled, at + 1)) return null;
    answers.push(rest.slice(0, at));
    rest = rest.slice(at + settled.length);
  }
  return [...answers, rest];
}

const lines = (text: string): string[] => text.match(/[^\n]*\n|[^\n]+/g) ?? [];
const words = (text: string): string[] => text.match(/[\w\x80-\xff]+|[^\w\x80-\xff]/g) ?? [];

/** Normalises the spacing inside and at the end of lines. Indentation can carry meaning, so it stays. */
const squeezed = (text: string): string => text.replace(/(?<=\S)[ \t]+/g, " ").replace(/ ?\r?$/gm, "");

export function suggestFor(region: Region): RegionSuggestion | null {
  const { base, yours, theirs } = region;
  const sure = (name: string, title: string, text: string): RegionSuggestion => ({
    name,
    title,
    text,
    confident: true,
  });
  if (squeezed(theirs) === squeezed(base) || squeezed(theirs) === squeezed(yours))
    return sure("keep-your-edit", "Keep your edit; theirs differs only in spacing", yours);
  if (squeezed(yours) === squeezed(base))
    return sure("keep-their-edit", "Keep their edit; yours only changed spacing", theirs);
  if (base === "") {
    const [shorter, longer] = yours.length < theirs.length ? [yours, theirs] : [theirs, yours];
    return `\n${longer}`.includes(`\n${ended(shorter, lineEndOf(region))}`)
      ? sure("keep-longer-addition", "Keep the addition that includes the other", longer)
      : sure("keep-both-additions", "Keep both additions, theirs first", bothOf(region));
  }
  const byLine = combine(region, lines);
  if (byLine !== null) return sure("combine-edits", "Apply both edits, which are to different lines", byLine);
  const text = combine(region, words);
  return text === null
    ? null
    : { name: "combine-words", title: "Apply both edits, word by word", text, confident: false };
}

interface Hunk {
  start: number;
  end: number;
  text: string;
}

/** Applies both sides' edits if no token is touched by both. Git refuses even edits that are merely adjacent. */
function combine({ base, yours, theirs }: Region, split: (text: string) => string[]): string | null {
  const tokens = [...new Set([base, yours, theirs].flatMap(split))];
  const original = split(base);
  if (tokens.length > MOST_TOKENS || base.length + yours.length + theirs.length > 10 * MOST_TOKENS) return null;
  const codes = new Map(tokens.map((token, at) => [token, String.fromCharCode(at + 256)]));
  const encode = (text: string): string =>
    split(text)
      .map((token) => codes.get(token))
      .join("");
  const hunksOf = (side: string): Hunk[] => {
    const hunks: Hunk[] = [];
    let at = 0;
    for (const [operation, part] of diff(encode(base), encode(side))) {
      if (operation !== diff.EQUAL && hunks.at(-1)?.end !== at) hunks.push({ start: at, end: at, text: "" });
      const hunk = hunks.at(-1);
      if (operation !== diff.INSERT) at += part.length;
      if (hunk && operation === diff.DELETE) hunk.end = at;
      if (hunk && operation === diff.INSERT)
        hunk.text += [...part].map((code) => tokens[code.charCodeAt(0) - 256]).join("");
    }
    return hunks;
  };
  let result = "";
  let last: Hunk | undefined;
  for (const hunk of [...hunksOf(theirs), ...hunksOf(yours)].sort((a, b) => a.start - b.start || a.end - b.end)) {
    if (last?.start === hunk.start && last.end === hunk.end && last.text === hunk.text) continue;
    if (last && (hunk.start < last.end || hunk.end === last.start)) return null;
    const unended = split === lines && hunk.text !== "" && last?.end === hunk.start && /[^\n]$/.test(result);
    if (unended) return null;
    result += original.slice(last?.end ?? 0, hunk.start).join("") + hunk.text;
    last = hunk;
  }
  return result + original.slice(last?.end ?? 0).join("");
}
