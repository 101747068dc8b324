import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { defineTable, type Table } from "../../database/table.ts";
import { CheckpointId, type SessionId, type SpaceId } from "../../domain/ids.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import type { LocalObjects } from "../../sync/local-objects.ts";
import { Contents, sameContents } from "../../timeline/facts.ts";
import type { Device } from "./device.ts";
import type { Workspace } from "./workspace.ts";

/** A revision in its two forms. They differ only in a session that is, or once was, in a team space. */
export const RevisionForms = z.object({
  /** What the timeline names, and other devices get. */
  sent: Contents,
  /** What the disk holds on this device, such as the plain text of a file that a filter encrypts. */
  exact: Contents,
  /** The paths whose change `sent` leaves out altogether. Each save looks at them again. */
  held: z.array(z.string()),
  /** `exact` is only what this device's filters made of `sent`. Each checkout makes it again, as a key may have changed. */
  derived: z.boolean().optional(),
  /** The directory that `exact` was saved from, for which its bytes are kept if someone else erases the session. */
  root: z.string().optional(),
});
export type RevisionForms = z.infer<typeof RevisionForms>;

const Row = RevisionForms.extend({ checkpoint: CheckpointId });
type Row = z.infer<typeof Row>;

const pinOf = (key: string): string => `exact/${key}`;
const keyOf = ({ files, raw }: Contents): string => `${files},${raw}`;

export const EXACT_CONTENTS = defineTable({
  name: "exact-contents",
  owner: "core",
  scope: "session",
  row: Row,
  rootOf: ([, { root }]) => root,
  movedTo: ([key, row], root) => [key, { ...row, root }],
  pinOf: ([key]) => pinOf(key),
});

export const sentWhole = (contents: Contents): RevisionForms => ({ sent: contents, exact: contents, held: [] });

/**
 * The revisions of one session that have other bytes on this device than in the timeline. Like a capture, an exact form
 * is in no document or upload, so it never syncs.
 */
export class ExactContents {
  readonly #device: Device;
  readonly #table: Table<Row>;
  readonly #prefix: string;
  readonly #localObjects: LocalObjects;
  readonly #byCheckpoint = new Map<CheckpointId, RevisionForms[]>();
  readonly #sentByExact = new Map<string, Contents>();

  private constructor(device: Device, prefix: string, localObjects: LocalObjects) {
    this.#device = device;
    this.#table = device.table(EXACT_CONTENTS);
    this.#prefix = prefix;
    this.#localObjects = localObjects;
  }

  static async load(
    device: Device,
    space: SpaceId,
    session: SessionId,
    localObjects: LocalObjects,
  ): Promise<ExactContents> {
    const loaded = new ExactContents(device, `${session}/${space}/`, localObjects);
    for (const row of await loaded.#table.values(loaded.#prefix)) loaded.#index(row.checkpoint, row);
    return loaded;
  }

  /** Returns both forms of the revision of `checkpoint` that the timeline gives as `sent`. */
  of(checkpoint: CheckpointId | null, sent: Contents): RevisionForms {
    return this.all(checkpoint).find((forms) => sameContents(forms.sent, sent)) ?? sentWhole(sent);
  }

  /** The revisions of a checkpoint, on any anchor, that have an exact form of their own. */
  all(checkpoint: CheckpointId | null): RevisionForms[] {
    return (checkpoint && this.#byCheckpoint.get(checkpoint)) ?? [];
  }

  /** Reads every row from the table, which alone has the `root` of a directory that has moved since. */
  stored(): Promise<Row[]> {
    return this.#table.values(this.#prefix);
  }

  /** Returns the sent form of `contents`, or `contents` if they are no revision's exact form. */
  sentFor(contents: Contents): Contents {
    return this.#sentByExact.get(keyOf(contents)) ?? contents;
  }

  /** Returns the changes that keep a new checkpoint's exact form. Write them in the step that records the checkpoint. */
  add(checkpoint: CheckpointId, forms: RevisionForms): Change[] {
    if (sameContents(forms.sent, forms.exact)) return [];
    this.#index(checkpoint, forms);
    return this.#changes(checkpoint, forms);
  }

  /** Stores the exact form of a revision that is in the timeline already. */
  async put(checkpoint: CheckpointId, forms: RevisionForms): Promise<void> {
    await this.#device.database.write(this.#changes(checkpoint, forms));
    this.#index(checkpoint, forms);
  }

  #changes(checkpoint: CheckpointId, { sent, exact, held, derived, root }: RevisionForms): Change[] {
    const key = `${this.#prefix}${checkpoint}/${keyOf(sent)}`;
    return [
      this.#table.put(key, { checkpoint, sent, exact, held, derived, root }),
      this.#localObjects.pin(pinOf(key), [sent.files, sent.raw, exact.files, exact.raw]),
    ];
  }

  #index(checkpoint: CheckpointId, forms: RevisionForms): void {
    const others = this.all(checkpoint).filter(({ sent }) => !sameContents(sent, forms.sent));
    this.#byCheckpoint.set(checkpoint, [...others, forms]);
    this.#sentByExact.set(keyOf(forms.exact), forms.sent);
  }
}

/** Returns those of the `held` paths that are ignored here, or were until a checkout, and that git was not given since. */
export async function ignoredAmong(workspace: Workspace, held: RepoPath[]): Promise<RepoPath[]> {
  if (held.length === 0) return [];
  const { directory, call, saved } = workspace;
  const basis = workspace.basis(workspace.layout(saved));
  return directory.privateAmong(basis, held, [], call);
}

/**
 * Lists the ignored held files of the position and of `destination`. A checkout must guard them and leave them on disk:
 * they are in an exact form, so it would otherwise treat them as the session's.
 */
export function ignoredHeldFiles(workspace: Workspace, destination: CheckpointId | null): Promise<RepoPath[]> {
  const forms = [workspace.position, destination].flatMap((checkpoint) => workspace.session.exact.all(checkpoint));
  return ignoredAmong(workspace, [...new Set(forms.flatMap(({ held }) => held))]);
}
