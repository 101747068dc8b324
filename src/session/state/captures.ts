import * as z from "zod";
import { randomHex } from "../../crypto/sodium.ts";
import type { Change, Database } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import { CaptureId, CheckpointId, Oid, SessionId, SpaceId } from "../../domain/ids.ts";
import { Anchor, Contents } from "../../timeline/facts.ts";

/** A snapshot that stays on this device. It is in no Yjs document and in no upload, so it cannot leave. */
export const Capture = z.object({
  id: CaptureId,
  kind: z.enum(["wip", "auto"]),
  space: SpaceId,
  session: SessionId,
  /** The workspace that it was taken in. */
  root: z.string(),
  /** The position at the time, which may since have been dropped. */
  parent: CheckpointId.nullable(),
  anchor: Anchor,
  contents: Contents,
  /** The tree with the conversation and the other context parts, as in a checkpoint. */
  context: Oid.nullable(),
  title: z.string(),
  /** The prompt that a hook took it for, as one redacted line. */
  prompt: z.string().optional(),
  time: z.number(),
  /** About how much disk it added. */
  bytes: z.number(),
  /** The paths of the ignored files that it holds, because they were in a checkout's way. Version 1 did not list them. */
  ignored: z.array(z.string()).optional(),
  /** The part of it that `open` displaced and that was never the session's work. */
  displaced: z.enum(["all", "ignored"]).optional(),
  /** It was a WIP capture until it was restored. */
  restored: z.boolean().optional(),
});
export type Capture = z.infer<typeof Capture>;

export const newCaptureId = (): CaptureId => CaptureId.parse(randomHex(24));

/** Version 1 filed what `open` displaced on the arriving session's base, and marked it only by its title. */
const wasDisplacedByVersion1 = ({ ignored, parent, title }: Capture): boolean =>
  !ignored && parent === null && /^(Unsaved work|Staged changes) before open$/.test(title);

export const CAPTURES = defineTable({
  name: "captures",
  owner: "state",
  scope: "session",
  row: Capture,
  rootOf: ([, { root }]) => root,
  movedTo: ([key, capture], root) => [key, { ...capture, root }],
});

/** Stores the captures of every session on this device. */
export class Captures {
  readonly #database: Database;
  readonly #table: Table<Capture>;
  readonly #latest = new Map<string, CaptureId>();

  constructor(database: Database) {
    this.#database = database;
    this.#table = new Table(database, CAPTURES);
  }

  /** Lists the captures of one session, or of all, oldest first. */
  async list(session?: SessionId, kind?: Capture["kind"]): Promise<Capture[]> {
    const prefix = session === undefined ? "" : `${session}/${kind ?? ""}`;
    return (await this.#table.values(prefix)).sort((a, b) => a.time - b.time);
  }

  /** Lists the WIP captures of every session. */
  allWip(): Promise<Capture[]> {
    return this.#matching('"kind":"wip"');
  }

  /** Lists the captures whose stored JSON has `text`. Parsing every row would be slow, as most are `auto` captures. */
  async #matching(text: string): Promise<Capture[]> {
    const rows = (await this.#database.entries(`${CAPTURES.name}/`)).map(([, bytes]) => Buffer.from(bytes));
    return rows.filter((row) => row.includes(text)).map((row) => Capture.parse(JSON.parse(row.toString())));
  }

  /** The newest `auto` capture of a workspace. */
  async latest(session: SessionId, root: string): Promise<Capture | undefined> {
    const id = this.#latest.get(`${session}/${root}`);
    const known = id && (await this.#table.get(keyOf({ session, kind: "auto", id })));
    // The capture may have expired since, or moved with its directory.
    if (known?.root === root) return known;
    return (await this.list(session, "auto")).findLast((capture) => capture.root === root);
  }

  put(capture: Capture): Change {
    if (capture.kind === "auto") this.#latest.set(`${capture.session}/${capture.root}`, capture.id);
    return this.#table.put(keyOf(capture), capture);
  }

  delete(capture: Capture): Change {
    return this.#table.delete(keyOf(capture));
  }

  /** Turns a restored WIP capture into an `auto` one. It is not deleted, in case the user discards its work at once. */
  consume(capture: Capture, now: number): Change[] {
    return [
      this.delete(capture),
      this.put({ ...capture, id: newCaptureId(), kind: "auto", time: now, restored: true }),
    ];
  }

  /**
   * Returns the changes that mark what `open` of version 1 displaced, and keep it for good. Between two sessions it went
   * into an `auto` capture, which may have the only copy of files that had been ignored.
   */
  async mendDisplaced(): Promise<Change[]> {
    return (await this.#matching(" before open"))
      .filter(wasDisplacedByVersion1)
      .flatMap((capture) => [
        this.delete(capture),
        this.put({ ...capture, kind: "wip", ignored: [], displaced: "all" }),
      ]);
  }
}

const keyOf = ({ session, kind, id }: Pick<Capture, "session" | "kind" | "id">): string => `${session}/${kind}/${id}`;
