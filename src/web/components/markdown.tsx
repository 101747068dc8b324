import { Lexer, type MarkedToken, type Token } from "marked";
import { type ComponentChildren, createElement, type VNode } from "preact";
import { useMemo } from "preact/hooks";
import { Code } from "./code.tsx";

const LONGEST = 100_000;
const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', "#39": "'", nbsp: "\u00a0" };

/** No extension is in use, so every token is one of Marked's own. */
const isKnown = (token: Token): token is MarkedToken => typeof token.type === "string";

const drawAll = (tokens: Token[] = []): ComponentChildren => tokens.filter(isKnown).map(draw);

function link(href: string, content: ComponentChildren): ComponentChildren {
  if (!/^(https?:\/\/|mailto:)/i.test(href)) return content;
  return (
    <a href={href} title={href} target="_blank" rel="noopener noreferrer">
      {content}
    </a>
  );
}

function draw(token: MarkedToken): ComponentChildren {
  switch (token.type) {
    case "paragraph":
      return <p>{drawAll(token.tokens)}</p>;
    case "heading":
      // Draw a heading as a paragraph, so that a message adds nothing to the page's outline.
      return <p class={`title level-${token.depth}`}>{drawAll(token.tokens)}</p>;
    case "strong":
    case "em":
    case "del":
    case "blockquote":
      return createElement(token.type, null, drawAll(token.tokens));
    case "br":
    case "hr":
      return createElement(token.type, null);
    case "list":
      return createElement(token.ordered ? "ol" : "ul", { start: token.start || undefined }, drawAll(token.items));
    case "list_item":
      return <li>{drawAll(token.tokens)}</li>;
    case "checkbox":
      return token.checked ? "☑ " : "☐ ";
    case "code":
      return <Code text={token.text} language={token.lang?.split(/\s/)[0]} />;
    case "codespan":
      return <code>{token.text}</code>;
    case "link":
      return link(token.href, drawAll(token.tokens));
    case "image":
      // Draw an image as a link: loading it would tell its host who is reading, and when.
      return link(token.href, `[image: ${token.text || token.href}]`);
    case "table": {
      const cells = (tag: "th" | "td", row: typeof token.header): VNode =>
        createElement(
          "tr",
          null,
          ...row.map(({ tokens, align }) => createElement(tag, { class: align ?? "" }, drawAll(tokens))),
        );
      return (
        <table>
          <thead>{cells("th", token.header)}</thead>
          <tbody>{token.rows.map((row) => cells("td", row))}</tbody>
        </table>
      );
    }
    case "text":
      return token.tokens
        ? drawAll(token.tokens)
        : token.text.replace(
            /&(\w+|#39);/g,
            (all, name) => (Object.hasOwn(ENTITIES, name) ? ENTITIES[name] : all) ?? all,
          );
    case "escape":
      return token.text;
    case "html":
      return token.block ? <p class="verbatim">{token.raw.trimEnd()}</p> : token.raw;
    default:
      return null;
  }
}

function drawText(text: string): ComponentChildren {
  try {
    if (text.length <= LONGEST) return drawAll(Lexer.lex(text, { gfm: true, breaks: true }));
  } catch {
    // The text is nested too deeply for the parser, so it is shown as it was written.
  }
  return <p class="verbatim">{text}</p>;
}

/** Draws elements straight from the parser's tokens, so HTML in the text stays text. */
export function Markdown({ text }: { text: string }): VNode {
  return <div class="markdown">{useMemo(() => drawText(text), [text])}</div>;
}
