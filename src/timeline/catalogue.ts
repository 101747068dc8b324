import * as z from "zod";
import { BlobAddress, type DeviceId, SessionId } from "../domain/ids.ts";
import { type Author, compareStamps, FactDocument, later, type Stamped } from "./document.ts";
import { fact, SessionHeader } from "./facts.ts";

export const CatalogueFact = z.discriminatedUnion("type", [
  fact("session", { session: SessionHeader }),
  /** Ties a session to an issue, a pull request or a published branch. */
  fact("link", { session: SessionId, url: z.string() }),
  fact("archive", { session: SessionId, archived: z.boolean() }),
  /** After this many days with no change, `gc` drops the session's checkpoints. Null keeps them. */
  fact("retention", { session: SessionId, days: z.number().positive().nullable() }),
  /**
   * These blobs are lost or about to be deleted. Nothing may rely on them, and their addresses are never used again.
   * `closes` is the hash of a revocation whose final read the author has made. It is not a fact of its own, because
   * version 1 stops collecting unnamed blobs once it meets a type that it does not know.
   */
  fact("retire", { blobs: z.array(BlobAddress), closes: z.string().optional() }),
]);
export type CatalogueFact = z.infer<typeof CatalogueFact>;

type Known<Type extends CatalogueFact["type"]> = Stamped<Extract<CatalogueFact, { type: Type }>>;

/** Returns the session whose erasure also erases this fact, if any. */
export function subjectOf(fact: CatalogueFact): SessionId | null {
  if (fact.type === "session") return fact.session.id;
  return "session" in fact ? fact.session : null;
}

/** The sessions of one space. */
export class Catalogue extends FactDocument<CatalogueFact> {
  readonly #sessions = new Map<SessionId, Known<"session">>();
  readonly #links = new Map<string, Known<"link">>();
  readonly #archived = new Map<SessionId, Known<"archive">>();
  readonly #retention = new Map<SessionId, Known<"retention">[]>();
  readonly #writersOf = new Map<SessionId, Set<DeviceId>>();
  readonly #closed = new Set<string>();
  readonly #retired = new Set<BlobAddress>();

  /** This device's provisional sessions. No fact names them yet, so `sessions` leaves them out. */
  readonly provisional: ReadonlyMap<SessionId, SessionHeader>;

  constructor(author: Author, provisional: ReadonlyMap<SessionId, SessionHeader> = new Map()) {
    super(CatalogueFact, author);
    this.provisional = provisional;
  }

  protected override index(fact: Stamped<CatalogueFact>): void {
    const subject = subjectOf(fact);
    if (subject) this.#writersOf.set(subject, new Set(this.writersOf(subject)).add(fact.stamp.device));
    switch (fact.type) {
      case "session": {
        const known = this.#sessions.get(fact.session.id);
        if (!known || compareStamps(fact, known) < 0) this.#sessions.set(fact.session.id, fact);
        break;
      }
      case "link":
        this.#links.set(fact.url, later(this.#links.get(fact.url), fact));
        break;
      case "archive":
        this.#archived.set(fact.session, later(this.#archived.get(fact.session), fact));
        break;
      case "retention":
        this.#retention.set(fact.session, [...this.retentions(fact.session), fact].sort(compareStamps));
        break;
      case "retire":
        for (const address of fact.blobs) this.#retired.add(address);
        if (fact.closes) this.#closed.add(fact.closes);
        break;
    }
  }

  get retired(): ReadonlySet<BlobAddress> {
    return this.#retired;
  }

  /** The devices that began, linked, archived or set a retention period for a session. */
  writersOf(id: SessionId): ReadonlySet<DeviceId> {
    return this.#writersOf.get(id) ?? new Set();
  }

  isArchived(id: SessionId): boolean {
    return this.#archived.get(id)?.archived ?? false;
  }

  /** Every retention period that was set for a session, oldest first. */
  retentions(id: SessionId): Known<"retention">[] {
    return this.#retention.get(id) ?? [];
  }

  /** Whether some device has made the final read for the revocation with this hash. */
  isClosed(revocation: string): boolean {
    return this.#closed.has(revocation);
  }

  session(id: SessionId): SessionHeader | undefined {
    return this.#sessions.get(id)?.session ?? this.provisional.get(id);
  }

  /** Returns the sessions, oldest first, each with the stamp that says who began it. */
  sessions(): Stamped<SessionHeader>[] {
    return [...this.#sessions.values()].sort(compareStamps).map(({ session, stamp }) => ({ ...session, stamp }));
  }

  /** Each URL with the session that was last tied to it. */
  links(): Map<string, SessionId> {
    return new Map([...this.#links.values()].sort(compareStamps).map((link) => [link.url, link.session]));
  }
}
