import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import type { Hunk, Line } from "../../text/patch.ts";
import { count, visible } from "../browser/wording.ts";
import { drawTokens } from "../components/code.tsx";
import { highlight, markChange, type Token } from "../components/highlight.ts";
import { pairUp } from "./side-by-side.ts";

const LONGEST_SHOWN = 3000;
/** Lines are drawn in blocks, and the browser lays out only the blocks in sight. */
const BLOCK = 60;

type Painted = Line & { tokens: Token[]; note: string };

function paint({ lines }: Hunk, language: string): Painted[] {
  const painted: Painted[] = lines.map((line) => {
    const cut = line.text.length - LONGEST_SHOWN;
    const note = cut > 0 ? `${count(cut)} more characters` : line.ending === "none" ? "no newline at the end" : "";
    return { ...line, text: visible(line.text.slice(0, LONGEST_SHOWN)), tokens: [], note };
  });
  for (const other of ["added", "removed"]) {
    const side = painted.filter(({ kind }) => kind !== other);
    const tokens = highlight(
      side.map(({ text }) => text),
      language,
    );
    for (const [at, line] of side.entries()) line.tokens = tokens[at] ?? [];
  }
  for (const [old, fresh] of pairUp(painted)) {
    if (!old || !fresh || old === fresh) continue;
    for (const line of [old, fresh]) {
      line.tokens = markChange(line.tokens, line.text, (line === old ? fresh : old).text);
      if (old.ending !== fresh.ending && line.ending === "crlf") line.note ||= "CRLF";
    }
  }
  return painted;
}

function Text({ line }: { line: Painted | null }): VNode {
  if (!line) return <span class="text absent" />;
  const Tag = line.kind === "added" ? "ins" : line.kind === "removed" ? "del" : "span";
  return (
    <Tag class={`text ${line.kind}`}>
      {drawTokens(line.tokens)}
      {line.note && <span class="note" data-note={line.note} />}
    </Tag>
  );
}

/** Draws a line's number through the style sheet, so that copying the lines leaves it out. */
const numbered = (line: Line | null, side: "before" | "after"): VNode => (
  <span class={`number ${line?.kind ?? "absent"}`} data-number={line?.[side]} />
);

function drawHunk(hunk: Hunk, language: string, split: boolean): VNode {
  const painted = paint(hunk, language);
  const rows = split
    ? pairUp(painted).map(([old, fresh], at) => (
        <div key={at} class="row">
          {numbered(old, "before")}
          <Text line={old} />
          {numbered(fresh, "after")}
          <Text line={fresh} />
        </div>
      ))
    : painted.map((line, at) => (
        <div key={at} class="row">
          {numbered(line, "before")}
          {numbered(line, "after")}
          <Text line={line} />
        </div>
      ));
  const blocks = Array.from({ length: Math.ceil(rows.length / BLOCK) }, (_, at) =>
    rows.slice(at * BLOCK, (at + 1) * BLOCK),
  );
  return (
    <>
      <div class="hunk-heading">{visible(hunk.heading)}</div>
      {blocks.map((block, at) => (
        <div key={at} class={at > 0 ? "block" : ""} style={{ "--rows": block.length }}>
          {block}
        </div>
      ))}
    </>
  );
}

export function Hunks({ hunks, language, split }: { hunks: Hunk[]; language: string; split: boolean }): VNode {
  const drawn = useMemo(() => hunks.map((hunk) => drawHunk(hunk, language, split)), [hunks, language, split]);
  return <div class={`hunks ${split ? "side-by-side" : "unified"}`}>{drawn}</div>;
}
