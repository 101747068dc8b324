import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Merger } from "../../git/diff/merge.ts";
import { showPath } from "../../git/objects/path.ts";
import { isAncestor } from "../../git/repository/base-branch.ts";
import type { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import type { PendingUpload } from "../../sync/replica.ts";
import { short } from "../../text/short-id.ts";
import { ancestry } from "../../timeline/ancestry.ts";
import { type Anchor, anchorId, baseUnder, type Contents, type FactOf, sameAnchor } from "../../timeline/facts.ts";
import type { Session } from "../core/session.ts";
import type { Carrier } from "../following/carry.ts";
import { carry } from "../following/carry.ts";
import { landedCheckpoints } from "../following/landed.ts";
import { withBaseWinning } from "../repository/base-wins.ts";
import { ContentsMerge } from "../repository/merge-contents.ts";
import { applyAnswers, recall, remember } from "./decisions.ts";
import { attempt } from "./questions.ts";
import { settledCheckpoints } from "./settled.ts";
import {
  type Answer,
  type Automation,
  type PastDecisions,
  type ReplayStep,
  type Stop,
  setPastDecisions,
  setStop,
  UNANSWERED,
} from "./state.ts";
import type { LeaseHold } from "./updater.ts";

/** How long replayed checkpoints may wait for a shared flush. A crash only makes them pending again. */
const BATCH_MS = 500;
/** With a slow disk or a distant store batches grow, so that flushing stays a small part of the time. */
const BATCH_PER_FLUSH = 8;

interface ReplayOptions {
  session: Session;
  root: string;
  repository: Repository | null;
  merger: Merger;
  hold: LeaseHold;
  /** The checkpoints that are being replayed and are not durable yet. The replay keeps it up to date. */
  processing: Set<CheckpointId>;
  call: Call;
  automation: Automation;
  pastDecisions: PastDecisions;
  /** Where the update stopped last, with the decisions that were made there. */
  stop: Stop | null;
}

type Revision = Omit<FactOf<"revision">, "token">;

/** Brings checkpoints, and other work, to the session's anchor. */
export class Replay {
  readonly options: ReplayOptions;
  readonly anchor: Anchor;
  /** How many checkpoints have been applied. */
  count = 0;
  readonly #batch = new Map<CheckpointId, { revision: Revision; upload: PendingUpload }>();
  #landed: Promise<Set<CheckpointId>> | null = null;
  #settled: Set<CheckpointId> | null = null;
  #learnt = false;

  constructor(options: ReplayOptions) {
    this.options = options;
    this.anchor = options.session.anchor;
  }

  /** Replays all that is pending, parents first. False if it stopped for a decision. */
  async checkpoints(): Promise<boolean> {
    const { session, hold, call } = this.options;
    const { clock } = session.device;
    const pending = session.timeline.pending();
    for (const id of pending) this.#report(id, "pending");
    let due = clock.elapsed() + BATCH_MS;
    try {
      for (const [done, id] of pending.entries()) {
        hold.signal.throwIfAborted();
        call.progress({ step: "updating checkpoints", done, total: pending.length });
        this.#report(id, "processing");
        if (!(await this.#checkpoint(id))) {
          this.#report(id, "conflict");
          return false;
        }
        const now = clock.elapsed();
        if (now < due) continue;
        await this.#flush();
        due = clock.elapsed() + Math.max(BATCH_MS, BATCH_PER_FLUSH * (clock.elapsed() - now));
      }
      await this.#flush();
      return true;
    } finally {
      for (const id of this.options.processing) this.#report(id, "pending");
    }
  }

  get carrier(): Carrier {
    const { session, repository, call } = this.options;
    return { session, repository, call };
  }

  /**
   * Builds the step that replays `yours`, which rests on `position` on the anchor `from`, onto the session's anchor. It
   * passes over ancestors whose replay left something out, since `yours` would lose that too. Where every merged file
   * is to be reviewed, a step that is `asked` also passes over those that were merged unseen, to show their files.
   */
  async stepFor(
    position: CheckpointId | null,
    anchor: Anchor,
    yours: Contents,
    asked = true,
  ): Promise<ReplayStep & { onto: CheckpointId | null }> {
    const { session, call, automation } = this.options;
    const { timeline } = session;
    const from = baseUnder(anchor);
    const isPartial = (id: CheckpointId): boolean =>
      this.#batch.get(id)?.revision.partial ?? timeline.isPartial(id, this.anchor);
    let onto: CheckpointId | null = null;
    for (const { id } of timeline.line(position)) {
      if (asked && automation !== "auto" && this.#isPassedOver(id)) continue;
      if (timeline.revision(id, from) && !isPartial(id) && (this.#batch.has(id) || timeline.revision(id, this.anchor)))
        onto = id;
      if (onto) break;
    }
    const ground = onto ? from : timeline.groundOf(from);
    const fresh = onto && this.#batch.get(onto)?.revision.contents;
    const [base, theirs] = [session.contentsAt(onto, ground), fresh ?? session.contentsAt(onto, this.anchor)];
    if (!base || !theirs) throw incomplete(onto);
    await session.fetchContents(base, ground, call);
    if (!fresh) await session.fetchContents(theirs, this.anchor, call);
    return { checkpoint: null, onto, base, yours, theirs };
  }

  /** Merges a step, with the decisions so far. If a file still needs one, this records a stop and returns null. */
  async mergeStep(step: ReplayStep): Promise<{ contents: Contents; decided: boolean } | null> {
    const { session, root, merger, automation, pastDecisions, stop, call } = this.options;
    const tried = await attempt(merger, step, automation);
    if (tried.questions.length === 0) return { contents: tried.merge.contents, decided: false };

    const { checkpoint } = step;
    const ancestors = new Set([...session.timeline.line(checkpoint)].map(({ id }) => id));
    const landed = checkpoint !== null && (await this.#landedCheckpoints()).has(checkpoint);
    const overridden: string[] = [];
    const files = tried.questions.map((question) => {
      const { key, path, kind } = question;
      const given = stop?.files.find((file) => file.key === key)?.answer;
      const known = recall(pastDecisions, question, ancestors, automation);
      const published: Answer = { ...UNANSWERED, decision: { kind: "theirs" } };
      if (!given && !landed && known.overrides) overridden.push(showPath(path));
      return { key, path, kind, answer: given ?? (landed && kind !== "review" ? published : known.answer) };
    });
    const contents = await applyAnswers(
      tried,
      files.map(({ answer }) => answer),
    );
    if (!contents) {
      await this.#flush();
      await session.device.database.write(
        setStop(session, { anchor: anchorId(this.anchor), root, step, automation, files }),
      );
      return null;
    }
    if (checkpoint && overridden.length > 0)
      call.warn(`${short(checkpoint)} edits ${overridden.join(", ")} again where you chose theirs, so theirs stays`);
    if (landed)
      call.warn("the base already has this session's work, so where its checkpoints conflict the base's version stays");
    for (const [at, question] of landed ? [] : tried.questions.entries()) {
      await remember(pastDecisions, tried, question, files[at]?.answer ?? UNANSWERED);
      this.#learnt = true;
    }
    return { contents, decided: true };
  }

  /** Takes other people's commits on the branch out of `contents`, unless the session's work builds on them. */
  async ownPart(contents: Contents, anchor: Anchor): Promise<Contents> {
    if (!anchor.brought) return contents;
    const carried = await carry(this.carrier, contents, anchor, anchor.brought.base);
    return carried.conflicts.length > 0 ? contents : carried.contents;
  }

  /**
   * Whether a checkpoint's conflicts are not worth a question: it is an autosave that its line has gone on from, or its
   * line has been through a pull, where the user settled them.
   */
  #isPassedOver(id: CheckpointId): boolean {
    const { timeline } = this.options.session;
    this.#settled ??= settledCheckpoints(timeline);
    return this.#settled.has(id);
  }

  /** Merges a step with no question. Where it conflicts the base's lines stay, and the result is `lossy`. */
  async #mergeUnasked(step: ReplayStep): Promise<{ contents: Contents; lossy: boolean }> {
    const { merger } = this.options;
    const merge = await ContentsMerge.run(merger, { base: step.base, ours: step.theirs, theirs: step.yours });
    return { contents: await withBaseWinning(merger, merge), lossy: merge.conflicts.length > 0 };
  }

  async #checkpoint(id: CheckpointId): Promise<boolean> {
    const { session, call } = this.options;
    const { timeline } = session;
    const source = timeline.revisions(id).find(({ anchor }) => anchorId(anchor) !== anchorId(this.anchor));
    if (!source) throw incomplete(id);
    await session.fetchContents(source.contents, source.anchor, call);
    const yours = await this.ownPart(source.contents, source.anchor);
    const asked = !this.#isPassedOver(id);
    const { onto, ...step } = await this.stepFor(timeline.checkpoint(id)?.parent ?? null, source.anchor, yours, asked);
    const replayed = asked
      ? await this.mergeStep({ ...step, checkpoint: id })
      : await this.#mergeUnasked({ ...step, checkpoint: id });
    if (!replayed) return false;
    const { contents } = replayed;
    const partial = source.partial || ("lossy" in replayed && replayed.lossy) ? { partial: true } : {};
    const basis = onto ? { onto: { checkpoint: onto, contents: step.theirs } } : {};
    this.#batch.set(id, {
      revision: { type: "revision", checkpoint: id, anchor: anchorId(this.anchor), contents, ...basis, ...partial },
      upload: session.revisionUpload(contents, step.theirs, this.anchor),
    });
    return true;
  }

  /**
   * Makes the batch durable: objects first, and then the revisions in one write, so each checkpoint is whole or
   * pending.
   */
  async #flush(): Promise<void> {
    const { session, merger, hold, pastDecisions } = this.options;
    const batch = [...this.#batch.values()];
    await merger.keep();
    if (batch.length === 0) return;
    const token = await hold.token();
    await session.record(
      { facts: batch.map(({ revision }) => ({ ...revision, token })), uploads: batch.map(({ upload }) => upload) },
      this.#learnt ? [setPastDecisions(session, pastDecisions)] : [],
    );
    for (const id of this.#batch.keys()) this.#report(id, "done");
    this.count += batch.length;
    this.#batch.clear();
    this.#learnt = false;
  }

  /**
   * Finds the checkpoints whose work the base already has, with their ancestors. Replaying these would conflict with
   * their own end result, so the base's version wins.
   */
  #landedCheckpoints(): Promise<Set<CheckpointId>> {
    this.#landed ??= (async () => {
      const { timeline } = this.options.session;
      const ends = timeline
        .facts("revision")
        .filter(({ anchor, contents }) => anchor !== anchorId(this.anchor) && contents.files === this.anchor.tree)
        .map(({ checkpoint }) => checkpoint);
      for (const published of timeline.facts("publish"))
        if (await this.#isInBase(published)) ends.push(published.checkpoint);
      ends.push(...landedCheckpoints(timeline));
      for (const end of timeline.ends()) {
        const source = timeline
          .revisions(end)
          .find(({ anchor, partial }) => !partial && !sameAnchor(anchor, this.anchor));
        if (source && (await this.#hasWork(source.anchor, source.contents))) ends.push(end);
      }
      return ancestry(timeline, ends);
    })();
    return this.#landed;
  }

  /** Whether the base has a published commit. If it was squashed or rebased, merging its files again changes nothing. */
  async #isInBase({ checkpoint, anchor, commit }: FactOf<"publish">): Promise<boolean> {
    const { session, repository } = this.options;
    const base = baseUnder(this.anchor).commit;
    if (repository && base && (await isAncestor(repository, commit, base))) return true;
    const from = session.timeline.anchorById(anchor);
    const contents = from && session.timeline.revision(checkpoint, from);
    return !!from && !!contents && this.#hasWork(from, contents);
  }

  /** Whether the base has all that `contents` changed in the anchor `from`. */
  async #hasWork(from: Anchor, contents: Contents): Promise<boolean> {
    const { session, merger, call } = this.options;
    if (contents.files === from.tree) return false;
    await session.fetchContents(contents, from, call);
    const { clean, tree } = await merger.merge({ base: from.tree, ours: this.anchor.tree, theirs: contents.files });
    return clean && tree === this.anchor.tree;
  }

  #report(checkpoint: CheckpointId, state: "pending" | "processing" | "done" | "conflict"): void {
    const { session, processing } = this.options;
    if (state === "processing") processing.add(checkpoint);
    else processing.delete(checkpoint);
    session.device.emit({ type: "update", session: session.id, checkpoint, state });
  }
}

function incomplete(id: CheckpointId | null): WaymarkError {
  return new WaymarkError(
    "session-incomplete",
    `the checkpoint ${short(id ?? "")} has not fully arrived`,
    "run `waymark sync`, and try again",
  );
}
