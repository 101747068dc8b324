import * as z from "zod";
import { BlobAddress, CheckpointId, ObjectFormat, Oid, ProjectId, SessionId } from "../domain/ids.ts";
import { RunStep } from "../domain/run-step.ts";

/** By the author's clock: for people to read, never for ordering. */
const Time = z.int().min(0).max(8.64e15);
/** The fencing token of the lease that the author held, or 0 outside an update. */
const Token = z.int().min(0);

/** `files` is what `git add -A` would store; `raw` holds the bytes on disk that this would lose. */
export const Contents = z.object({ files: Oid, raw: Oid });
export type Contents = z.infer<typeof Contents>;

export function sameContents(a: Contents, b: Contents): boolean {
  return a.files === b.files && a.raw === b.raw;
}

const BaseCommit = z.object({
  /** Null in a plain directory, or a repository with no commit. */
  commit: Oid.nullable(),
  tree: Oid,
  /** The newest commit in the anchor's history that the git remote had: the anchor itself, as a rule. */
  pushed: Oid.nullable(),
  subject: z.string(),
  author: z.string(),
  time: Time,
});

export const Anchor = BaseCommit.extend({
  /**
   * Present if the branch has other people's `commits` on top of `base`. The anchor is then a commit that Waymark made:
   * `base` with their changes, and without the session's.
   */
  brought: z.object({ base: BaseCommit, commits: z.array(Oid) }).optional(),
});
export type Anchor = z.infer<typeof Anchor>;

/** The base's own commit at or under an anchor. */
export const baseUnder = (anchor: Anchor): Anchor => anchor.brought?.base ?? anchor;

export const sameAnchor = (a: Anchor, b: Anchor): boolean => anchorId(a) === anchorId(b);

/** Where git stood when a checkpoint was saved. */
export const GitState = z.object({
  branch: z.string().nullable(),
  head: Oid,
  /** The anchor that the files rested on, and the base's commit under it. */
  anchor: Oid,
  base: Oid.nullable(),
  /** A tree of packs with the commits of `head` that the git remote lacked. Null if none were sent. */
  packs: Oid.nullable(),
  /** The commits that the packs build on. With no packs, that is `head`. */
  needs: z.array(Oid),
  /** The git remote had a branch of that name. */
  pushed: z.boolean(),
});
export type GitState = z.infer<typeof GitState>;

/** Identifies a change wherever it is applied: `shape` is a hash of its paths, and `patch` is git's patch id. */
export const ChangeId = z.object({
  commit: Oid,
  tree: Oid,
  shape: z.string(),
  patch: Oid.nullable(),
  /** Other people's commits that are a part of it. */
  brought: z.array(Oid).optional(),
});
export type ChangeId = z.infer<typeof ChangeId>;

export function anchorId(anchor: Anchor): Oid {
  return anchor.commit ?? anchor.tree;
}

export const fact = <Type extends string, Shape extends z.ZodRawShape>(type: Type, shape: Shape) =>
  z.object({ type: z.literal(type), ...shape });

export const SessionFact = z.discriminatedUnion("type", [
  fact("checkpoint", {
    id: CheckpointId,
    parent: CheckpointId.nullable(),
    title: z.string(),
    time: Time,
    /** A git tree with the conversation, recording, hand-off note and agent state. */
    context: Oid.nullable(),
    /** The agent whose conversation `context` holds. */
    agent: z.string().nullable(),
    mergedFrom: CheckpointId.nullable(),
    git: GitState.nullish(),
    /** A hook saved it. */
    auto: z.literal(true).optional(),
    /** An autosave's prompt, shown as its title. Version 1 would publish it as a commit message if it were `title`. */
    prompt: z.string().optional(),
    /** It holds only a conversation that an agent had already: the one with this id, when its transcript had this size. */
    imported: z.object({ conversation: z.string(), size: z.number() }).optional(),
  }),
  /** Git has moved on since the checkpoint was saved, and the files have not. This replaces its `git`. */
  fact("git", { checkpoint: CheckpointId, git: GitState }),
  /** Commits that were made on the session's branch while a workspace was at `checkpoint`. */
  fact("commits", {
    checkpoint: CheckpointId.nullable(),
    branch: z.string().nullable(),
    commits: z.array(ChangeId),
    /** All of the branch up to its tip, as a squash would have it. Its `commit` is the session's last there. */
    whole: ChangeId.nullable(),
    /** Nothing was left uncommitted. */
    clean: z.boolean(),
  }),
  /** The base has the checkpoint's work, as of `commit`. */
  fact("landed", { checkpoint: CheckpointId, commit: Oid }),
  fact("revision", {
    checkpoint: CheckpointId,
    anchor: Oid,
    contents: Contents,
    token: Token,
    /**
     * The ancestor's revision that an update replayed this one onto. If that is replaced, this one is replayed again.
     */
    onto: z.object({ checkpoint: CheckpointId, contents: Contents }).optional(),
    /** It lacks those of the checkpoint's changes that conflict with this anchor. */
    partial: z.boolean().optional(),
  }),
  fact("anchor", {
    anchor: Anchor,
    token: Token,
    /**
     * The previous anchor, and the `ground` that work on it is measured against when it is replayed. Absent if that is
     * the previous anchor itself.
     */
    left: z.object({ anchor: Oid, ground: Anchor }).optional(),
    /** A new base branch, which replaces the one in the session's header. */
    base: z.string().optional(),
    /**
     * Git took a workspace to this anchor, and the session's own anchor stays. The value is the token that the session's
     * anchor had then.
     */
    ahead: Token.optional(),
  }),
  /** The git remote no longer has this anchor, so devices get it through the store. */
  fact("anchor-lost", { commit: Oid }),
  fact("title", { checkpoint: CheckpointId, title: z.string() }),
  /** A label names at most one checkpoint; null takes it off. */
  fact("label", { label: z.string(), checkpoint: CheckpointId.nullable() }),
  fact("drop", { id: z.string(), checkpoints: z.array(CheckpointId), time: Time }),
  fact("undrop", { drop: z.string() }),
  fact("publish", { checkpoint: CheckpointId, anchor: Oid, branch: z.string(), commit: Oid, time: Time }),
  fact("audit", {
    action: z.string(),
    from: CheckpointId.nullable(),
    to: CheckpointId.nullable(),
    time: Time,
    /** How many turns a rewind took back. */
    turns: z.int().min(1).optional(),
    /** It arrived at unsaved work on top of `to`. */
    unsaved: z.boolean().optional(),
    /** The action that an `undo` took back. */
    undone: z.string().optional(),
  }),
  /** A file of an agent's memory of the project. Only a personal session has these, and the highest `version` counts. */
  fact("memory", { agent: z.string(), name: z.string(), text: z.string(), version: z.number() }),
  /** A step of a durable run that syncs. */
  fact("run", RunStep.shape),
  /** The blobs make a thin pack that gives the trees `roots` to whoever holds the trees `from`. */
  fact("parcel", {
    roots: z.array(Oid),
    from: z.array(Oid),
    depth: z.int().min(1),
    blobs: z.array(BlobAddress),
    /** An anchor's tree. The pack gives all that `roots` changed in that tree, with no need of the tree's objects. */
    independentOf: Oid.optional(),
    /** With no `roots`: the pack gives the commit `commit` and its tree to whoever holds the tree of the commit `from`. */
    anchor: z.object({ commit: Oid, from: Oid }).optional(),
  }),
  /** The blobs make a pack that gives the anchor `commit` to whoever holds the commit `from`, or to anybody. */
  fact("anchor-parcel", { commit: Oid, from: Oid.nullable(), blobs: z.array(BlobAddress) }),
]);
export type SessionFact = z.infer<typeof SessionFact>;
export type FactOf<Type extends SessionFact["type"]> = Extract<SessionFact, { type: Type }>;

export const SessionHeader = z.object({
  id: SessionId,
  name: z.string(),
  /** Sessions of one project share an object store on each device. */
  project: ProjectId,
  /** The project's name for people: that of the directory in which the session began. */
  directory: z.string(),
  format: ObjectFormat,
  base: z.string().nullable(),
  /** The git remote's URL, without credentials. */
  remote: z.string().nullable(),
  time: Time,
  /**
   * Present if it holds imported conversations, and says where they were held. The header itself then names no real
   * project, since version 1 would open the session's empty tree over that project's files.
   */
  imported: z
    .object({
      project: ProjectId,
      remote: z.string().nullable(),
      branch: z.string().nullable(),
      /** Commits of the project, by which a clone is recognised where the remote does not tell. */
      commits: z.array(Oid).max(2).optional(),
    })
    .optional(),
});
export type SessionHeader = z.infer<typeof SessionHeader>;

/** The project that a session is about. */
export const projectOf = (header: SessionHeader): Pick<SessionHeader, "project" | "remote"> =>
  header.imported ?? header;
