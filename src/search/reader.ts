import { inflateRawSync } from "node:zlib";
import { DAY } from "../runtime/durations.ts";
import type { Role } from "./entries.ts";
import { type Excerpt, excerptOf } from "./excerpt.ts";
import { IDS_PER_DAY, type IndexFile } from "./index-file.ts";
import { expressionFor, joinTerms, type Term, termsIn } from "./query.ts";
import type { SessionKey } from "./writer.ts";

export interface Query {
  text: string;
  unfinished: boolean;
  /** Null for all of them. */
  sessions: string[] | null;
  agent: string | null;
  since: number | null;
  limit: number;
}

interface Located extends SessionKey {
  /** Null for a session's name. */
  checkpoint: string | null;
  conversation: string | null;
  subagent: string | null;
  message: string | null;
  role: Role;
  agent: string | null;
  time: number;
}

export interface Found extends Located, Excerpt {}

interface Ranked {
  id: number;
  /** The same for the copies of a message that a fork, a shared session or an import has. */
  identity: string;
  score: number;
}

/** BM25 reads every match, so a query with more than these is ranked by cheaper signs, and only its newest matches. */
const MOST_RANKED = 2000;
/** Further candidates, which may pass the first ones by having the query's punctuation too. */
const SPARE = 30;

const MATCHES = `words CROSS JOIN entries ON entries.id = words.rowid
  WHERE words MATCH ?1 AND words.rowid >= ?2 AND entries.time >= ?3 AND (?4 IS NULL OR agent = ?4)
  AND (?5 IS NULL OR +entries.session IN (SELECT n FROM sessions WHERE id IN (SELECT value FROM json_each(?5))))`;
const WEIGHT = "CASE role WHEN 'assistant' THEN 1.0 WHEN 'files' THEN 1.0 WHEN 'compaction' THEN 0.7 ELSE 1.3 END";
const BY_BM25 = `-bm25(words, 4, 3, 1, 1) * ${WEIGHT}`;
const BY_BREVITY = `${WEIGHT} / (1 + size / 500)`;

/** Of the copies of a message, it takes the one that was saved first. */
const ranking = (score: string): string => `
  WITH found AS MATERIALIZED (
    SELECT entries.id, key || ifnull(conversation, '') AS identity, checkpoint, entries.time, ${score} AS score
    FROM ${MATCHES} ORDER BY words.rowid DESC LIMIT ${MOST_RANKED})
  SELECT found.id, identity, score, min(ifnull(checkpoints.time, 0)) FROM found LEFT JOIN checkpoints ON n = checkpoint
  GROUP BY identity ORDER BY score DESC, found.time DESC LIMIT ?6`;

/** Answers queries from one consistent state of the index, whatever the writer is doing. */
export class Reader {
  readonly #file: IndexFile;

  constructor(file: IndexFile) {
    this.#file = file;
  }

  /** Returns the best entries with every term. Those that have the terms side by side come first. */
  find(query: Query): Found[] {
    const terms = termsIn(query.text, query);
    if (terms.length === 0) return [];
    return this.#file.transaction(() => {
      this.#file.checkVersion();
      const found = new Map<string, Found>();
      // Matching the start of a word reads every word that has it, so that comes only if whole words are not enough.
      const readings = terms.at(-1)?.isOpen ? [termsIn(query.text), terms] : [terms];
      for (const asked of readings.flatMap((some) => (some.length > 1 ? [[joinTerms(some)], some] : [some]))) {
        for (const ranked of this.#candidates(expressionFor(asked), query)) {
          for (const { id, identity } of this.#withLiteralFirst(ranked, terms))
            if (found.size < query.limit && !found.has(identity)) found.set(identity, this.#describe(id, asked));
          if (found.size >= query.limit) return [...found.values()];
        }
      }
      return [...found.values()];
    }, "DEFERRED");
  }

  /** Yields lists of candidates, each better than the next, so that the caller can stop when it has enough. */
  *#candidates(expression: string, { since, agent, sessions, limit }: Query): Generator<Ranked[]> {
    const firstId = Math.max(0, Math.floor((since ?? 0) / DAY)) * IDS_PER_DAY;
    const filters = [firstId, since ?? Number.MIN_SAFE_INTEGER, agent, sessions && JSON.stringify(sessions)];
    const rank = (score: string, asked: string): Ranked[] =>
      this.#file.rows(ranking(score), asked, ...filters, limit + SPARE);
    const probe = `SELECT count(*) AS count FROM (SELECT 1 FROM ${MATCHES} LIMIT ${MOST_RANKED + 1})`;
    const count = this.#file.row<{ count: number }>(probe, expression, ...filters)?.count ?? 0;
    if (count > MOST_RANKED) yield rank(BY_BREVITY, `{prose prose_pieces}: (${expression})`);
    if (count > 0) yield rank(count > 1 && count <= MOST_RANKED ? BY_BM25 : BY_BREVITY, expression);
  }

  /** The index holds no punctuation, so this is what puts `C++` before `C`. */
  #withLiteralFirst(ranked: Ranked[], terms: Term[]): Ranked[] {
    const literals = terms.map(({ typed }) => typed.toLowerCase()).filter((typed) => /[\p{P}\p{S}]/u.test(typed));
    if (literals.length === 0) return ranked;
    const scored = ranked.map((one) => {
      const body = this.#bodyOf(one.id).toLowerCase();
      return { ...one, score: one.score * (literals.every((literal) => body.includes(literal)) ? 4 : 1) };
    });
    return scored.sort((a, b) => b.score - a.score);
  }

  #bodyOf(id: number): string {
    const row = this.#file.row<{ deflated: ArrayBuffer }>("SELECT deflated FROM bodies WHERE id = ?", id);
    return row ? inflateRawSync(row.deflated).toString() : "";
  }

  #describe(id: number, terms: Term[]): Found {
    const located = this.#file.row<Located>(
      `SELECT space, sessions.id AS session, checkpoints.id AS checkpoint, conversation, subagent, message, role, agent,
         entries.time
       FROM entries JOIN sessions ON sessions.n = entries.session LEFT JOIN checkpoints ON checkpoints.n = checkpoint
       WHERE entries.id = ?`,
      id,
    );
    if (!located) throw new Error("the database has an entry of no session");
    return { ...located, ...excerptOf(this.#bodyOf(id), terms) };
  }
}
