import type { Player as Terminal } from "asciinema-player";
import { Pause, Play } from "lucide";
import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Output } from "../../api/operations.ts";
import { explain, type WaymarkError } from "../../domain/errors.ts";
import { clockTime } from "../browser/wording.ts";
import { Button, Segments } from "../components/button.tsx";
import { Problem } from "../components/states.tsx";
import { useSession } from "../session/context.ts";

const CLOCK_EVERY_MS = 80;

interface PlayerProps {
  recording: Output<"recording">;
  /** The checkpoints that the recording runs through, oldest first. */
  line: string[];
  /** The node that the person last chose. */
  cue: { node: string } | null;
  onChoose(node: string): void;
}

export function Player({ recording: { cast, duration, ticks, truncated }, line, cue, onChoose }: PlayerProps): VNode {
  const { selected, select } = useSession();
  /** Returns the time of a node's tick. A checkpoint that recorded nothing gets the time of the tick before it. */
  const timeOf = (node: string): number => {
    const passed = new Set(line.slice(0, line.indexOf(node) + 1));
    return ticks.findLast(({ checkpoint }) => passed.has(checkpoint))?.time ?? 0;
  };
  const screen = useRef<HTMLDivElement>(null);
  const [terminal, setTerminal] = useState<Terminal>();
  const [error, setError] = useState<WaymarkError>();
  const [time, setTime] = useState(() => timeOf(selected));
  const [isPlaying, setPlaying] = useState(false);
  const [speed, setSpeed] = useState<"1" | "2" | "4">("1");

  useEffect(() => {
    let made: Terminal | undefined;
    let isWanted = true;
    const make = async (): Promise<void> => {
      const [{ create }] = await Promise.all([import("asciinema-player"), document.fonts.load('1em "JetBrains Mono"')]);
      if (!isWanted || !screen.current) return;
      const look = { fit: "both", theme: "waymark", terminalFontFamily: "var(--mono)", cursorMode: "steady" } as const;
      made = create({ data: cast ?? "" }, screen.current, {
        ...look,
        controls: false,
        preload: true,
        speed: Number(speed),
      });
      made.addEventListener("ended", () => setPlaying(false));
      await made.seek(time);
      if (isWanted) setTerminal(made);
    };
    make().catch((cause: unknown) => isWanted && setError(explain(cause)));
    return () => {
      isWanted = false;
      setTerminal(undefined);
      made?.dispose();
    };
  }, [cast, speed]);

  /** Moves the clock to `moment`, and selects the checkpoint of the next tick, which holds the work on screen. */
  const follow = (moment: number): void => {
    setTime(moment);
    const tick = ticks.find((one) => one.time >= moment) ?? ticks.at(-1);
    if (tick) select(tick.checkpoint);
  };
  useEffect(() => {
    if (!terminal || !isPlaying) return;
    void terminal.play();
    const timer = setInterval(() => follow(Math.min(duration, terminal.getCurrentTime())), CLOCK_EVERY_MS);
    return () => clearInterval(timer);
  }, [terminal, isPlaying]);
  useEffect(() => {
    if (!cue) return;
    setPlaying(false);
    setTime(timeOf(cue.node));
    void terminal?.pause().then(() => terminal.seek(timeOf(cue.node)));
  }, [cue]);

  const scrub = (moment: number): void => {
    follow(moment);
    void terminal?.seek(moment);
  };
  const toggle = async (): Promise<void> => {
    if (isPlaying) await terminal?.pause();
    else if (time >= duration - 0.1) await terminal?.seek(0);
    setPlaying(!isPlaying);
  };
  const share = (moment: number): string => `${(100 * moment) / (duration || 1)}%`;
  return (
    <>
      {error && <Problem error={error} />}
      <div class="screen">
        <div ref={screen} />
      </div>
      <div class="transport">
        <Button tone="primary" icon={isPlaying ? Pause : Play} label={isPlaying ? "Pause" : "Play"} onClick={toggle} />
        <span class="clock" title={truncated ? "Only the end of a very long recording is shown" : undefined}>
          {truncated && "… "}
          {clockTime(time)} / {clockTime(duration)}
        </span>
        <div class="scrub" style={{ "--played": share(time) }}>
          <input
            type="range"
            aria-label="Time"
            aria-valuetext={clockTime(time)}
            min={0}
            max={duration}
            step="any"
            value={time}
            onInput={(event) => scrub(event.currentTarget.valueAsNumber)}
          />
          {ticks.map(({ checkpoint, title, time: at }) => (
            <button
              key={checkpoint}
              type="button"
              class="tick"
              tabIndex={-1}
              title={title}
              aria-label={`Go to ${title}`}
              aria-pressed={checkpoint === selected}
              style={{ left: share(at) }}
              onClick={() => onChoose(checkpoint)}
            />
          ))}
        </div>
        <Segments
          label="Speed"
          value={speed}
          onChange={setSpeed}
          choices={[
            { value: "1", text: "1×" },
            { value: "2", text: "2×" },
            { value: "4", text: "4×" },
          ]}
        />
      </div>
    </>
  );
}
