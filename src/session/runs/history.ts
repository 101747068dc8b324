import * as z from "zod";
import type { Change } from "../../database/database.ts";
import type { Table } from "../../database/table.ts";
import { defineTable } from "../../database/table.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { SessionId, SpaceId } from "../../domain/ids.ts";
import { type RunKind, RunStep } from "../../domain/run-step.ts";
import { DAY } from "../../runtime/durations.ts";
import { Locks } from "../../runtime/locks.ts";
import { type SessionFact, sameContents } from "../../timeline/facts.ts";
import { type Session, treesOf } from "../core/session.ts";
import { redacted } from "../core/wording.ts";
import { Capture } from "../state/captures.ts";
import { storedName } from "./stored-name.ts";

/** How many of a run's captures are kept to fall back on. */
const KEPT_CAPTURES = 20;
const KEEP_LAST_STEP_MS = 7 * DAY;

/** A step that is not in the timeline, or whose state is in a capture. */
const Row = z.object({ space: SpaceId, session: SessionId, step: RunStep, capture: Capture.nullable() });
type Row = z.infer<typeof Row>;

const stepPin = ({ id }: RunStep): string => `run/${id}`;

export const LOCAL_STEPS = defineTable({
  name: "run-steps",
  owner: "runs",
  scope: "session",
  row: Row,
  rootOf: ([, { capture }]) => capture?.root,
  movedTo: ([key, row], root) => [key, { ...row, capture: row.capture && { ...row.capture, root } }],
  pinOf: ([, { step }]) => stepPin(step),
});

export interface RunKey {
  kind: RunKind;
  name: string;
}

export interface Step extends RunStep {
  capture: Capture | null;
  /** The step is in the timeline, so it syncs to other devices. */
  shared: boolean;
  /** The step has a row in `LOCAL_STEPS`. */
  local: boolean;
}

/** The steps under one name, the newest first. */
export type History = [Step, ...Step[]];

const newestFirst = (a: RunStep, b: RunStep): number =>
  b.attempt - a.attempt || b.sequence - a.sequence || Number(b.id > a.id) - Number(b.id < a.id);

export const isExpired = ({ expires }: RunStep, now: number): boolean => expires !== null && expires <= now;
export const isUnfinished = (head: RunStep, now: number): boolean => head.phase !== "end" && !isExpired(head, now);

/** Says whether a run ended or expired so long ago that no process can still believe that it holds the run. */
export const isLongOver = ({ phase, time, expires }: RunStep, now: number): boolean =>
  now - (phase === "end" ? time : (expires ?? now)) > KEEP_LAST_STEP_MS;

export function takenOver({ name }: RunKey): WaymarkError {
  return new WaymarkError(
    "run-taken-over",
    `another process or device has moved the run "${name}" on`,
    "stop this one, or resume the run to take it back",
  );
}

/** Reads and writes one session's run steps: those in its timeline, and those that stay on this device. */
export class SessionRuns {
  readonly session: Session;
  readonly #table: Table<Row>;

  constructor(session: Session) {
    this.session = session;
    this.#table = session.device.table(LOCAL_STEPS);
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

  /** Finds a run by the name that its program gave, which may hold a secret that the stored name lacks. */
  async history({ kind, name }: RunKey): Promise<History | undefined> {
    const [history] = await this.histories({ kind, name });
    if (history) return history;
    const stored = storedName(name, await redacted(name));
    return stored === name ? undefined : (await this.histories({ kind, name: stored }))[0];
  }

  /** Returns the facts and changes that record `step`. The caller must write them in one durable write. */
  add(step: RunStep, capture: Capture | null, shared: boolean): { facts: SessionFact[]; changes: Change[] } {
    const { device, localObjects } = this.session;
    const changes = capture || !shared ? [this.#put(step, capture)] : [];
    if (capture) {
      // Pin the trees, because the disk budget may delete the capture while the run still needs it.
      const trees = [...treesOf(capture.contents), ...(capture.context ? [capture.context] : [])];
      changes.push(device.captures.put(capture), localObjects.pin(stepPin(step), trees));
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
   * Returns the changes that delete the state that a run no longer needs, which is all of it once the run is over. Each
   * capture's files stay as a plain `auto` capture, unless the next capture has the same files. The newest step stays
   * for a week, so that a process that held the run earlier is still refused.
   */
  cleanupChanges(history: History): Change[] {
    const { device, localObjects } = this.session;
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
            localObjects.pin(stepPin(step), []),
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

/**
 * Holds a lock for each session's runs, as a session can be open in several workspaces. Take it after a workspace's
 * lock.
 */
export class RunLocks {
  readonly #locks = new Locks<SessionId>();

  use<Result>(session: Session, work: (sessionRuns: SessionRuns) => Promise<Result>): Promise<Result> {
    return this.#locks.run(session.id, () => work(new SessionRuns(session)));
  }
}
