import type { ComponentChildren, VNode } from "preact";
import { useMemo } from "preact/hooks";
import { visible } from "../browser/wording.ts";
import { highlight, markChange, type Token } from "./highlight.ts";

export const drawTokens = (tokens: Token[]): ComponentChildren =>
  tokens.map(({ text, look }, at) =>
    look ? (
      <span key={at} class={look}>
        {text}
      </span>
    ) : (
      text
    ),
  );

const linesOf = (text: string): string[] =>
  text
    .replace(/\r?\n$/, "")
    .split(/\r?\n/)
    .map(visible);

/** A block of highlighted code. If `facing` has as many lines, the words that differ from it are marked. */
export function Code({ text, language = "", facing }: { text: string; language?: string; facing?: string }): VNode {
  const drawn = useMemo(() => {
    const [lines, faced] = [linesOf(text), facing ? linesOf(facing) : []];
    return highlight(lines, language)
      .map((tokens, at) =>
        faced.length === lines.length ? markChange(tokens, lines[at] ?? "", faced[at] ?? "") : tokens,
      )
      .map((tokens) => [drawTokens(tokens), "\n"]);
  }, [text, language, facing]);
  return (
    <pre class="code">
      <code>{drawn}</code>
    </pre>
  );
}
