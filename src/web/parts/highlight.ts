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

/** The tokens of each line. They are text, never markup. */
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

/** Adds the class `look` to the characters from `start` up to `end`. */
export function emphasise(tokens: Token[], start: number, end: number, look: string): Token[] {
  let offset = 0;
  return tokens.flatMap(({ text, look: own }) => {
    const [from, to] = [Math.max(0, start - offset), Math.max(0, end - offset)];
    offset += text.length;
    const parts = [
      { text: text.slice(0, from), look: own },
      { text: text.slice(from, to), look: `${own} ${look}` },
      { text: text.slice(to), look: own },
    ];
    return parts.filter((part) => part.text !== "");
  });
}
