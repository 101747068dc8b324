import { z } from "zod";
import { SessionId } from "../ids.ts";
import { type Author, compareStamps, FactDocument, later, type Stamped } from "./document.ts";
import { fact, SessionHeader } from "./facts.ts";

export const CatalogueFact = z.discriminatedUnion("type", [
  fact("session", { session: SessionHeader }),
  /** Ties a session to an issue, a pull request or a published branch. */
  fact("link", { session: SessionId, url: z.string() }),
]);
export type CatalogueFact = z.infer<typeof CatalogueFact>;

type Known<Type extends CatalogueFact["type"]> = Stamped<Extract<CatalogueFact, { type: Type }>>;

/** The sessions of one space. */
export class Catalogue extends FactDocument<CatalogueFact> {
  readonly #sessions = new Map<SessionId, Known<"session">>();
  readonly #links = new Map<string, Known<"link">>();

  constructor(author: Author) {
    super(CatalogueFact, author);
  }

  protected override index(fact: Stamped<CatalogueFact>): void {
    if (fact.type === "link") {
      this.#links.set(fact.url, later(this.#links.get(fact.url), fact));
      return;
    }
    const known = this.#sessions.get(fact.session.id);
    if (!known || compareStamps(fact, known) < 0) this.#sessions.set(fact.session.id, fact);
  }

  session(id: SessionId): SessionHeader | undefined {
    return this.#sessions.get(id)?.session;
  }

  /** Oldest first, each with the stamp that says who began it. */
  sessions(): Stamped<SessionHeader>[] {
    return [...this.#sessions.values()].sort(compareStamps).map(({ session, stamp }) => ({ ...session, stamp }));
  }

  /** Each URL with the session that was last tied to it. */
  links(): Map<string, SessionId> {
    return new Map([...this.#links.values()].sort(compareStamps).map((link) => [link.url, link.session]));
  }
}
