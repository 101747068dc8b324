import type { ComponentChildren, VNode } from "preact";
import { useMemo } from "preact/hooks";
import { visible } from "../wording.ts";
import { highlight, type Token } from "./highlight.ts";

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

export function Code({ text, language = "" }: { text: string; language?: string }): VNode {
  const drawn = useMemo(() => {
    const lines = highlight(
      text
        .replace(/\r?\n$/, "")
        .split(/\r?\n/)
        .map(visible),
      language,
    );
    return lines.map((tokens) => [drawTokens(tokens), "\n"]);
  }, [text, language]);
  return (
    <pre class="code">
      <code>{drawn}</code>
    </pre>
  );
}
