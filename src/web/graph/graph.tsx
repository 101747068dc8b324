import { Ellipsis, FoldHorizontal, LocateFixed, Maximize, Minus, Plus, UnfoldHorizontal } from "lucide";
import type { VNode } from "preact";
import { useId, useMemo, useRef } from "preact/hooks";
import type { LogEntry } from "../../api/operations/reading.ts";
import type { Row } from "../../text/folds.ts";
import { useFallbackFocus } from "../browser/focus.ts";
import { count } from "../browser/wording.ts";
import { Button } from "../components/button.tsx";
import { Icon } from "../components/icon.tsx";
import { useSession } from "../session/context.ts";
import { ancestry, BASE } from "../session/lineage.ts";
import { useCamera } from "./camera.ts";
import { BaseCard, BaseChip, differOnlyByDevice, EntryCard, FoldCard, foldTitle, type Mark } from "./cards.tsx";
import { useFolds } from "./folds.ts";
import { around, type Box, boxAt, CARD, edgePath, GAP, overlap } from "./geometry.ts";
import { layOut, neighbour } from "./layout.ts";

const ZOOM_STEP = 1.25;
/** Below this, text is too small to read, and cards are drawn as plain shapes. */
const LEGIBLE_ZOOM = 0.4;

interface GraphProps {
  /** The key under which the graph's pan and zoom are remembered. */
  name: string;
  marks?: ReadonlyMap<string, Mark>;
  /** The node to keep in sight. By default the selected one. */
  follow?: string;
  onSelect?(id: string): void;
}

export function Graph({ name, marks, follow, onSelect }: GraphProps): VNode {
  const { summary, entries, byId, base, position, selected, cwd, go, select } = useSession();
  const frame = useRef<HTMLDivElement>(null);
  const prefix = useId();
  const followed = follow ?? selected;
  const folds = useFolds(`${summary.id} ${name}`, entries, [selected, followed], marks);
  const { rows } = folds;
  const { spots, boxes, extent } = useMemo(() => {
    const spots = layOut(rows);
    const boxes = new Map([...spots].map(([id, spot]) => [id, boxAt(spot)]));
    return { spots, boxes, extent: [...boxes.values()].reduce(around) };
  }, [rows]);
  const line = useMemo(() => ancestry(entries, selected), [entries, selected]);
  const byDevice = useMemo(() => differOnlyByDevice(entries), [entries]);
  const boxOf = (id: string | null): Box => boxes.get(id ?? BASE) ?? boxAt();
  // Folding moves the cards, so the followed one is brought into sight again.
  const focus = { ...boxOf(followed), id: `${followed} ${folds.hidden}` };
  const camera = useCamera(`${summary.id} ${name}`, frame, extent, focus);
  useFallbackFocus(frame, [selected, marks?.size]);

  const choose = (id: string | undefined): void => {
    if (id === undefined) return;
    (onSelect ?? select)(id);
    camera.reveal(boxOf(id));
  };
  const foldAll = (): void => {
    // The selected node is always in sight, so the selection must leave a run before that can fold.
    if (folds.isInRun(selected)) choose(position);
    folds.foldAll();
  };
  const showDiff = (id: string): void => void (byId.has(id) && go("diff", { at: id }));
  const onKeyDown = (event: KeyboardEvent): void => {
    const keys: Record<string, () => void> = {
      Home: () => choose(BASE),
      End: () => choose(position),
      Enter: () => showDiff(selected),
      "+": () => camera.zoomBy(ZOOM_STEP),
      "=": () => camera.zoomBy(ZOOM_STEP),
      "-": () => camera.zoomBy(1 / ZOOM_STEP),
      "0": camera.fit,
    };
    const { key } = event;
    const act = key.startsWith("Arrow") ? () => choose(neighbour(rows, spots, selected, key)) : keys[key];
    if (!act || event.metaKey || event.ctrlKey || event.altKey) return;
    event.preventDefault();
    act();
  };
  const nodeAt = ({ target }: Event): string | undefined =>
    (target instanceof Element && target.closest("[data-node]")?.getAttribute("data-node")) || undefined;

  const edges = { plain: "", line: "", wip: "", doomed: "", merge: "" };
  for (const { id, parent, kind, mergedFrom } of rows) {
    const [from, to] = [boxOf(parent), boxOf(id)];
    const look =
      marks?.get(id) === "doomed" ? "doomed" : kind !== "checkpoint" ? "wip" : line.has(id) ? "line" : "plain";
    if (overlap(around(from, to), camera.sight)) edges[look] += edgePath(from, to, from.x + from.width + GAP.x / 2);
    const source = mergedFrom === null ? undefined : boxes.get(mergedFrom);
    if (source && overlap(around(source, to), camera.sight))
      edges.merge += edgePath(source, to, to.x - GAP.x / 2 + 5, source.y > to.y ? 16 : -16);
  }
  const { pin, zoom } = camera;
  const isLegible = zoom >= LEGIBLE_ZOOM;
  const plane = { class: `plane ${isLegible ? "" : "far"}`, style: { scale: String(zoom) } };
  const passed = rows.reduce(
    (sum, { id, folded }) => sum + (boxOf(id).x + CARD.width < camera.sight.x ? folded.length || 1 : 0),
    0,
  );
  const card = (id: string, entry?: Row<LogEntry>): VNode | false => {
    const { x, y } = boxOf(id);
    const isChip = !entry && pin?.column === 0;
    const mark = marks?.get(id);
    const folded = entry?.folded.length ? entry.folded : null;
    const isCurrent = cwd !== undefined && id === position;
    return (
      (id === selected || !entry || overlap(boxOf(id), camera.sight)) && (
        // biome-ignore lint/a11y/useFocusableInteractive: the list has the focus, and names its active option
        <div
          key={id}
          id={prefix + id}
          role="option"
          aria-selected={id === selected}
          aria-label={isLegible ? undefined : folded ? foldTitle(folded) : (entry?.title ?? "Base")}
          data-node={id}
          data-mark={mark}
          class={`node ${folded ? "fold" : (entry?.kind ?? "base")} ${isCurrent ? "current" : ""} ${isChip ? "chip" : ""}`}
          style={{ translate: `${x}px ${y}px` }}
        >
          {isChip && <BaseChip base={base} />}
          {isLegible &&
            !isChip &&
            (folded ? (
              <FoldCard folded={folded} mark={mark} />
            ) : entry ? (
              <EntryCard entry={entry} mark={mark} byDevice={byDevice} />
            ) : (
              <BaseCard base={base} isCurrent={isCurrent} />
            ))}
        </div>
      )
    );
  };

  return (
    <div class="graph">
      <div
        ref={frame}
        class="frame"
        role="listbox"
        tabIndex={0}
        aria-label="Timeline"
        aria-orientation="horizontal"
        aria-activedescendant={prefix + selected}
        onKeyDown={onKeyDown}
        onClick={(event) => choose(nodeAt(event))}
        onDblClick={(event) => showDiff(nodeAt(event) ?? BASE)}
      >
        <div class="pan" style={{ translate: `${Math.round(camera.x)}px ${Math.round(camera.y)}px` }}>
          <div {...plane}>
            <svg class="edges" aria-hidden="true">
              {Object.entries(edges).map(([look, path]) => path && <path key={look} class={look} d={path} />)}
            </svg>
            {[!pin && card(BASE), ...rows.map((entry) => card(entry.id, entry))].filter(Boolean)}
          </div>
        </div>
        {pin?.column === 0 && card(BASE)}
        {pin && pin.column > 0 && (
          <div class={`pinned ${passed > 0 ? "apart" : ""}`} style={{ width: `${pin.column}px` }}>
            <div class="pan" style={{ translate: `${Math.round(pin.x)}px ${Math.round(pin.y)}px` }}>
              <div {...plane}>
                {card(BASE)}
                {passed > 0 && isLegible && (
                  <span class="passed" aria-hidden="true">
                    <Icon of={Ellipsis} />
                    {count(passed)} earlier
                  </span>
                )}
              </div>
            </div>
          </div>
        )}
      </div>
      <div class="controls">
        <Button tone="quiet" icon={Minus} label="Zoom out" onClick={() => camera.zoomBy(1 / ZOOM_STEP)} />
        <Button tone="quiet" icon={Plus} label="Zoom in" onClick={() => camera.zoomBy(ZOOM_STEP)} />
        <Button tone="quiet" icon={Maximize} label="Fit the graph" onClick={camera.fit} />
        <Button tone="quiet" icon={LocateFixed} label="Go to the current position" onClick={() => choose(position)} />
        {folds.hidden > 0 && (
          <Button tone="quiet" icon={UnfoldHorizontal} label="Unfold all autosaves" onClick={folds.unfoldAll} />
        )}
        {folds.canFold && <Button tone="quiet" icon={FoldHorizontal} label="Fold autosaves" onClick={foldAll} />}
      </div>
    </div>
  );
}
