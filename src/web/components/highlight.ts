import type { RootContent } from "hast";
import dockerfile from "highlight.js/lib/languages/dockerfile";
import { common, createLowlight } from "lowlight";

export interface Token {
  text: string;
  /** CSS classes. */
  look: string;
}

/** Past these sizes text is shown plain, so that no file can hold up the page. */
const [LONGEST_TEXT, LONGEST_LINE] = [120_000, 2000];

const lowlight = createLowlight({ ...common, dockerfile });
lowlight.registerAlias({ xml: ["vue", "svelte"], json: ["jsonl", "ipynb"], bash: ["bashrc", "zshrc"] });

export const languageOf = (path: string): string => path.split(/[./]/).at(-1)?.toLowerCase() ?? "";

/** Splits each line into tokens for syntax colouring. Tokens hold text, never markup. */
export function highlight(lines: string[], language: string): Token[][] {
  const text = lines.join("\n");
  if (!lowlight.registered(language) || text.length > LONGEST_TEXT || lines.some((line) => line.length > LONGEST_LINE))
    return lines.map((line) => [{ text: line, look: "" }]);
  const result: Token[][] = [[]];
  const walk = (node: RootContent, look: string): void => {
    if (node.type === "element")
      for (const child of node.children) walk(child, [node.properties.className].flat().join(" "));
    if (node.type !== "text") return;
    for (const [at, piece] of node.value.split("\n").entries()) {
      if (at > 0) result.push([]);
      if (piece) result.at(-1)?.push({ text: piece, look });
    }
  };
  for (const node of lowlight.highlight(language, text).children) walk(node, "");
  return result;
}

/** How many characters two lines share at their start and at their end, in whole words. Null if they share little. */
export function sharedEnds(a: string, b: string): [start: number, end: number] | null {
  const words = (text: string): string[] => text.match(/[\p{L}\p{N}_]+|./gsu) ?? [];
  const [ours, theirs] = [words(a), words(b)];
  const most = Math.min(ours.length, theirs.length);
  let [start, end] = [0, 0];
  while (start < most && ours[start] === theirs[start]) start++;
  while (end < most - start && ours.at(-1 - end) === theirs.at(-1 - end)) end++;
  const [head, tail] = [ours.slice(0, start).join(""), ours.slice(ours.length - end).join("")];
  return (head + tail).trim().length * 4 >= Math.max(a.trim().length, b.trim().length)
    ? [head.length, tail.length]
    : null;
}

/** Marks the words of `line` that differ from `faced`, its counterpart in the diff. */
export function markChange(tokens: Token[], line: string, faced: string): Token[] {
  const shared = sharedEnds(line, faced);
  if (!shared) return tokens;
  const [start, end] = [shared[0], line.length - shared[1]];
  let offset = 0;
  return tokens.flatMap(({ text, look }) => {
    const [from, to] = [Math.max(0, start - offset), Math.max(0, end - offset)];
    offset += text.length;
    const parts = [
      { text: text.slice(0, from), look },
      { text: text.slice(from, to), look: `${look} changed` },
      { text: text.slice(to), look },
    ];
    return parts.filter((part) => part.text !== "");
  });
}
