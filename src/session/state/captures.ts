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
  time: z.number(),
  /** About how much disk it added. */
  bytes: z.number(),
});
export type Capture = z.infer<typeof Capture>;

export const newCaptureId = (): CaptureId => CaptureId.parse(randomHex(24));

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
  readonly #table: Table<Capture>;
  readonly #latest = new Map<string, CaptureId>();

  constructor(database: Database) {
    this.#table = new Table(database, CAPTURES);
  }

  /** Lists the captures of one session, or of all, oldest first. */
  async list(session?: SessionId, kind?: Capture["kind"]): Promise<Capture[]> {
    const prefix = session === undefined ? "" : `${session}/${kind ?? ""}`;
    return (await this.#table.values(prefix)).sort((a, b) => a.time - b.time);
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
    return [this.delete(capture), this.put({ ...capture, id: newCaptureId(), kind: "auto", time: now })];
  }
}

const keyOf = ({ session, kind, id }: Pick<Capture, "session" | "kind" | "id">): string => `${session}/${kind}/${id}`;
