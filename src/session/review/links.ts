// Fetches what each checkpoint changed in the files and in the conversations.
import { WaymarkError } from "../../domain/errors.ts";
import type { TreePair } from "../../git/diff/many-diffs.ts";
import type { Call } from "../../runtime/call.ts";
import { groupBy } from "../../runtime/group-by.ts";
import { type Anchor, sameAnchor } from "../../timeline/facts.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { type Conversations, conversationsOnLine, NO_CONVERSATIONS } from "../conversation/collection.ts";
import { lacksAnchor } from "../core/anchors.ts";
import { type Point, pointAsSaved, pointAt, treesBetween, type View } from "../core/points.ts";
import { alignedTo } from "../following/going-back.ts";
import { stretchesOf } from "../reading/credit.ts";
import { partialTrees } from "../reading/without-anchor.ts";
import type { Capture } from "../state/captures.ts";
import { type Gain, TurnFinder } from "./turns.ts";

export interface Span {
  trees: TreePair;
  gains: Gain[];
  /** Its conversations could not be read, so nothing tells who made its changes. */
  isUnread: boolean;
}

/** One checkpoint as it was saved, against its parent on the same anchor. */
export interface Link extends Span {
  checkpoint: Checkpoint;
  point: Point;
  /** What git did to the parent's files before the checkpoint was saved. */
  brought: Brought | null;
  /** The parts into which this device's captures divide it, oldest first. With none, there is one. */
  stretches: (Span & { isExact: boolean })[];
}

export interface Brought {
  trees: TreePair;
  anchor: Anchor;
}

export class LinkReader {
  readonly #view: View;
  readonly #call: Call;
  readonly #turns: TurnFinder;
  /** The anchors that could not be had, so that the network is not asked again for each checkpoint. */
  readonly #lacking = new Map<string, unknown>();

  constructor(view: View, call: Call) {
    this.#view = view;
    this.#call = call;
    this.#turns = new TurnFinder(view.session);
  }

  async trees(from: Point, to: Point): Promise<TreePair> {
    const key = [...new Set([from.anchor.tree, to.anchor.tree])].join();
    try {
      if (!this.#lacking.has(key)) return await treesBetween(this.#view, from, to, this.#call);
    } catch (error) {
      if (!lacksAnchor(error)) throw error;
      this.#lacking.set(key, error);
    }
    return partialTrees(this.#view, from, to, this.#lacking.get(key), this.#call);
  }

  /** Returns what git changed between two revisions of one checkpoint, or null if they are on one anchor. */
  async brought(from: Point, to: Point): Promise<Brought | null> {
    if (from.kind === "base" || sameAnchor(from.anchor, to.anchor)) return null;
    const trees = await this.orWarn("what git brought", () => this.trees(from, to));
    return trees && { trees, anchor: to.anchor };
  }

  /** Runs `work`, and only warns if it fails, so that the rest of the story is still told. */
  async orWarn<Result>(what: string, work: () => Promise<Result>): Promise<Result | null> {
    try {
      return await work();
    } catch (error) {
      this.#call.signal?.throwIfAborted();
      if (!(error instanceof WaymarkError)) throw error;
      this.#call.warn(`${what} could not be read: ${error.message}`);
      return null;
    }
  }

  /** Reads the conversations of the reviewed point, so that each turn that they have is taken from them. */
  async beginAt(point: Point): Promise<Conversations> {
    const read = (): Promise<Conversations> => conversationsOnLine(this.#view.session, point, this.#call);
    const held = (await this.orWarn("a conversation", read)) ?? NO_CONVERSATIONS;
    for (const [id, part] of held.parts) await this.orWarn("a conversation", () => this.#turns.parse(id, part));
    return held;
  }

  /** Reads the links of `checkpoints`, in that order. Give the newest first, which has the most of each turn. */
  async links(checkpoints: Checkpoint[]): Promise<Link[]> {
    const { session } = this.#view;
    const captures = groupBy(await session.device.captures.list(session.id), ({ parent }) => parent);
    const links: Link[] = [];
    for (const [done, checkpoint] of checkpoints.entries()) {
      this.#call.signal?.throwIfAborted();
      this.#call.progress({ step: "reading checkpoints", done, total: checkpoints.length });
      const link = await this.orWarn("a checkpoint", () =>
        this.#link(checkpoint, captures.get(checkpoint.parent) ?? []),
      );
      if (link) links.push(link);
    }
    return links;
  }

  async #link(checkpoint: Checkpoint, captures: Capture[]): Promise<Link> {
    const [view, call] = [this.#view, this.#call];
    const point = pointAsSaved(view, pointAt(view, checkpoint.id));
    const parent = await alignedTo(view, pointAt(view, checkpoint.parent, point.anchor), point.anchor, call);
    const whole = await this.#span(parent, point);
    const brought = await this.brought(pointAsSaved(view, parent), parent);
    const isOwn = checkpoint.device === view.session.device.identity.id;
    const parts =
      isOwn && point.kind === "checkpoint"
        ? await this.orWarn("a conversation", () => stretchesOf(view, parent, point, captures, call))
        : null;
    const stretches: Link["stretches"] = [];
    for (const { start, end, isBetweenHooks } of parts ?? [])
      stretches.unshift({ ...(parts?.length === 1 ? whole : await this.#span(start, end)), isExact: isBetweenHooks });
    if (stretches.length === 0) stretches.push({ ...whole, isExact: false });
    return { ...whole, checkpoint, point, brought, stretches };
  }

  async #span(from: Point, to: Point): Promise<Span> {
    const [{ session }, call] = [this.#view, this.#call];
    const trees = await this.trees(from, to);
    const gains = await this.orWarn("a conversation", async () => {
      const after = await conversationsOnLine(session, to, call);
      return this.#turns.between(await conversationsOnLine(session, from, call), after);
    });
    return { trees, gains: gains ?? [], isUnread: gains === null };
  }
}
