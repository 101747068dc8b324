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

type Painted = Line & { tokens: Token[]; note: string; source: Line };

/** A button to draw beside each changed line. A click on the line's text presses it too. */
export type Leads = Map<Line, VNode | null>;

function paint({ lines }: Hunk, language: string): Painted[] {
  const painted: Painted[] = lines.map((line) => {
    const cut = line.text.length - LONGEST_SHOWN;
    const note = cut > 0 ? `${count(cut)} more characters` : line.ending === "none" ? "no newline at the end" : "";
    return { ...line, text: visible(line.text.slice(0, LONGEST_SHOWN)), tokens: [], note, source: line };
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

/** Presses the button beside the line that was clicked, unless the click ended a selection. */
function pressLead({ target }: MouseEvent): void {
  if (!(target instanceof Element) || getSelection()?.isCollapsed === false) return;
  let cell = target.closest(".row > :is(.added, .removed)");
  while (cell?.matches(".added, .removed")) cell = cell.previousElementSibling;
  if (cell instanceof HTMLButtonElement) cell.click();
}

function drawHunk(hunk: Hunk, painted: Painted[], split: boolean, leads: Leads | undefined): VNode {
  const lead = (line: Painted | null): VNode | undefined => leads && ((line && leads.get(line.source)) ?? <span />);
  const rows = split
    ? pairUp(painted).map(([old, fresh], at) => (
        <div key={at} class="row">
          {lead(old)}
          {numbered(old, "before")}
          <Text line={old} />
          {lead(fresh)}
          {numbered(fresh, "after")}
          <Text line={fresh} />
        </div>
      ))
    : painted.map((line, at) => (
        <div key={at} class="row">
          {lead(line)}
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

interface HunksProps {
  hunks: Hunk[];
  language: string;
  split: boolean;
  leads?: Leads;
}

export function Hunks({ hunks, language, split, leads }: HunksProps): VNode {
  const painted = useMemo(() => hunks.map((hunk) => paint(hunk, language)), [hunks, language]);
  const drawn = useMemo(
    () => hunks.map((hunk, at) => drawHunk(hunk, painted[at] ?? [], split, leads)),
    [painted, split, leads],
  );
  return (
    // biome-ignore lint/a11y: the keyboard reaches the same buttons directly
    <div class={`hunks ${split ? "side-by-side" : "unified"} ${leads ? "led" : ""}`} onClick={leads && pressLead}>
      {drawn}
    </div>
  );
}
