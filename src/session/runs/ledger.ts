import pLimit, { type LimitFunction } from "p-limit";
import * as z from "zod";
import { WaymarkError } from "../../errors.ts";
import { SessionId, SpaceId } from "../../ids.ts";
import { type RunKind, RunStep } from "../../run-step.ts";
import { type Change, Table } from "../../store/database.ts";
import { type SessionFact, sameContents } from "../../timeline/facts.ts";
import { Capture } from "../captures.ts";
import type { Device } from "../device.ts";
import { type Session, treesOf } from "../session.ts";

/** How many of a run's captures are kept to fall back on. */
const KEPT_CAPTURES = 20;
const FENCE_MS = 7 * 86_400_000;

/** A step that is not in the timeline, or whose state is in a capture. */
const Row = z.object({ space: SpaceId, session: SessionId, step: RunStep, capture: Capture.nullable() });
type Row = z.infer<typeof Row>;

export const localSteps = ({ database }: Device): Table<Row> => new Table(database, "run-steps", Row);

export interface RunKey {
  kind: RunKind;
  name: string;
}

export interface Step extends RunStep {
  capture: Capture | null;
  /** It is in the timeline, so other devices hear of it. */
  shared: boolean;
  /** It has a row on this device. */
  local: boolean;
}

/** The steps under one name, the newest first. */
export type History = [Step, ...Step[]];

const newestFirst = (a: RunStep, b: RunStep): number =>
  b.attempt - a.attempt || b.sequence - a.sequence || Number(b.id > a.id) - Number(b.id < a.id);

export const isExpired = ({ expires }: RunStep, now: number): boolean => expires !== null && expires <= now;
export const isUnfinished = (head: RunStep, now: number): boolean => head.phase !== "end" && !isExpired(head, now);

/** Over for so long that no process can still think that it holds the run. */
export const isLongOver = ({ phase, time, expires }: RunStep, now: number): boolean =>
  now - (phase === "end" ? time : (expires ?? now)) > FENCE_MS;

export function takenOver({ name }: RunKey): WaymarkError {
  return new WaymarkError(
    "run-taken-over",
    `another process or device has moved the run "${name}" on`,
    "stop this one, or resume the run to take it back",
  );
}

const turns = new WeakMap<Device, Map<SessionId, LimitFunction>>();

/** The runs of one session: the steps in its timeline, together with those that stay on this device. */
export class Ledger {
  readonly session: Session;
  readonly #table: Table<Row>;

  private constructor(session: Session) {
    this.session = session;
    this.#table = localSteps(session.device);
  }

  /** A session can be open in several workspaces, so its runs have a turn of their own. Take it after a workspace's. */
  static use<Result>(session: Session, work: (ledger: Ledger) => Promise<Result>): Promise<Result> {
    const ofDevice = turns.get(session.device) ?? new Map<SessionId, LimitFunction>();
    const turn = ofDevice.get(session.id) ?? pLimit(1);
    turns.set(session.device, ofDevice.set(session.id, turn));
    return turn(() => work(new Ledger(session)));
  }

  async histories(only?: RunKey): Promise<History[]> {
    const steps = new Map<string, Step>();
    for (const fact of this.session.timeline.facts("run")) {
      if (steps.has(fact.id) || (only && (fact.kind !== only.kind || fact.name !== only.name))) continue;
      steps.set(fact.id, { ...fact, capture: null, shared: true, local: false });
    }
    for (const { step, capture } of await this.#table.values(only ? this.#prefix(only) : `${this.session.id}/`))
      steps.set(step.id, { ...step, capture, shared: steps.has(step.id), local: true });
    const byName = new Map<string, History>();
    for (const step of [...steps.values()].sort(newestFirst)) {
      const history = byName.get(`${step.kind}/${step.name}`);
      if (history) history.push(step);
      else byName.set(`${step.kind}/${step.name}`, [step]);
    }
    return [...byName.values()];
  }

  async history(key: RunKey): Promise<History | undefined> {
    return (await this.histories(key))[0];
  }

  /** What records `step`, to be written in one durable step. */
  add(step: RunStep, capture: Capture | null, shared: boolean): { facts: SessionFact[]; changes: Change[] } {
    const { device, holdings } = this.session;
    const changes = capture || !shared ? [this.#put(step, capture)] : [];
    if (capture) {
      // Pinned, because the capture itself may fall to the disk budget while the run still needs it.
      const trees = [...treesOf(capture.contents), ...(capture.context ? [capture.context] : [])];
      changes.push(device.captures.put(capture), holdings.pin(`run/${step.id}`, trees));
    }
    return { facts: shared ? [{ type: "run", ...step }] : [], changes };
  }

  async write({ facts, changes }: { facts: SessionFact[]; changes: Change[] }): Promise<void> {
    const { device, space, id } = this.session;
    if (facts.length > 0) return this.session.record({ facts }, changes);
    await device.database.write(changes);
    device.emit({ type: "timeline", space: space.id, session: id, source: "here" });
  }

  /**
   * Lets go of the state that the run no longer needs: all of it once the run is over. The files of each capture
   * stay behind as a plain `auto` capture, unless the next one has the same. The newest step stays a week, to fence off
   * whoever held the run before.
   */
  clearing(history: History): Change[] {
    const { device, holdings } = this.session;
    const [head] = history;
    const now = device.clock.now();
    const live = isUnfinished(head, now);
    const changes: Change[] = [];
    let newer: Capture | null = null;
    let kept = 0;
    for (const step of history.filter(({ local }) => local)) {
      const { capture } = step;
      if (live && step.attempt >= head.since && kept < KEPT_CAPTURES) kept += capture ? 1 : 0;
      else {
        if (step !== head || step.shared || isLongOver(head, now))
          changes.push(this.#table.delete(this.#prefix(step) + step.id));
        else if (capture) changes.push(this.#put(step, null));
        if (capture) {
          const repeated = newer !== null && sameContents(newer.contents, capture.contents);
          changes.push(
            repeated ? device.captures.delete(capture) : device.captures.put({ ...capture, context: null }),
            holdings.pin(`run/${step.id}`, []),
          );
        }
      }
      newer = capture ?? newer;
    }
    return changes;
  }

  #prefix({ kind, name }: RunKey): string {
    return `${this.session.id}/${kind}/${Buffer.from(name, "utf16le").toString("base64url")}/`;
  }

  #put(step: RunStep, capture: Capture | null): Change {
    const { space, id: session } = this.session;
    return this.#table.put(this.#prefix(step) + step.id, {
      space: space.id,
      session,
      step: RunStep.parse(step),
      capture,
    });
  }
}
