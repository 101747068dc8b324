import { randomUUID } from "node:crypto";
import {
  type AppendEventRequest,
  BaseSessionService,
  type CompositeSessionKey,
  type CreateSessionRequest,
  createEvent,
  type Event,
  type GetSessionRequest,
  type ListSessionsRequest,
  type ListSessionsResponse,
  type Session,
} from "@google/adk";
import pLimit from "p-limit";
import { connect } from "../api/client.ts";
import type { ConnectOptions } from "../api/connection.ts";
import { warnOnProcess } from "../api/run.ts";
import { isWaymarkError } from "../api/typed-errors.ts";
import { WaymarkError } from "../domain/errors.ts";
import { describeLog, eventsOf, inEffect, invocationsSince, type LoggedEvent, startOf, stateOf } from "./log.ts";
import { type Loaded, nameOf, partsOf, Records, retryOnConflict, type Tip } from "./records.ts";

export interface ServiceOptions extends ConnectOptions {
  onWarning?(message: string): void;
}

export interface RewindRequest extends CompositeSessionKey {
  rewindBeforeInvocationId: string;
  /** False leaves the files as they are. */
  restoreFiles?: boolean;
}

type Writes = [string, unknown][];

const sessionName = ({ appName, userId, sessionId }: CompositeSessionKey): string =>
  nameOf("session", appName, userId, sessionId);
const keyOf = ({ appName, userId, id }: Session): CompositeSessionKey => ({ appName, userId, sessionId: id });
const isOwn = ([key]: Writes[number]): boolean => !/^(app|user|temp):/.test(key);

/** Pairs each of ADK's prefixes for shared state with the prefix of the records that hold that state. */
const scopesOf = ({ appName, userId }: CompositeSessionKey): [string, string][] => [
  ["app:", nameOf("app", appName)],
  ["user:", nameOf("user", appName, userId)],
];

/** Keeps ADK's sessions in the Waymark session that is open in `cwd`. Each event is a checkpoint, with the files. */
export class WaymarkSessionService extends BaseSessionService {
  readonly #records: Records;
  /** Runs writes one at a time, so that events are stored in order. The daemon saves a workspace serially anyway. */
  readonly #withLock = pLimit(1);
  readonly #tips = new WeakMap<Session, Tip>();
  /** Each session's state as its stored events left it, without the writes that tools have yet to commit. */
  readonly #committed = new WeakMap<Session, Session["state"]>();

  constructor({ onWarning = warnOnProcess, ...options }: ServiceOptions = {}) {
    super();
    this.#records = new Records(connect(options), { onWarning });
  }

  async createSession({ appName, userId, sessionId, state = {} }: CreateSessionRequest): Promise<Session> {
    const key = { appName, userId, sessionId: sessionId || randomUUID() };
    const writes = Object.entries(state);
    const first = { phase: "start", title: `ADK ${appName}: new session`.slice(0, 200) } as const;
    await this.#withLock(async () => {
      await this.#records
        .write(sessionName(key), {}, { ...first, entry: { event: null, writes: writes.filter(isOwn) } })
        .catch((error: unknown) => {
          if (!isWaymarkError(error, "run-exists")) throw error;
          const message = `the ADK session "${key.sessionId}" already exists`;
          throw new WaymarkError("run-exists", message, "use `getOrCreateSession`, or another id");
        });
      await this.#saveSharedState(key, writes);
    });
    return this.#assemble(key, await this.#load(key));
  }

  async getSession({ config = {}, ...key }: GetSessionRequest): Promise<Session | undefined> {
    const name = sessionName(key);
    const known = await this.#records.read(name);
    // If the record is unknown, pull and look again: another device may have made it a moment ago.
    const loaded = known ?? ((await this.#records.list(name, true)).length > 0 && (await this.#records.read(name)));
    if (!loaded) return undefined;
    const session = await this.#assemble(key, loaded);
    const { numRecentEvents, afterTimestamp } = config;
    if (numRecentEvents) session.events = session.events.slice(-numRecentEvents);
    if (afterTimestamp)
      session.events = session.events.slice(
        session.events.findLastIndex(({ timestamp }) => timestamp < afterTimestamp) + 1,
      );
    return session;
  }

  async listSessions(request: ListSessionsRequest): Promise<ListSessionsResponse> {
    const { appName, userId, limit, offset = 0, page, order } = request;
    const runs = await this.#records.list(nameOf("session", appName, ...(userId === undefined ? [] : [userId])));
    const all = runs.map(({ name, updated }): Session => {
      const [, , user = "", id = ""] = partsOf(name);
      return { id, appName, userId: user, state: {}, events: [], lastUpdateTime: Date.parse(updated) };
    });
    const direction = order === "desc" ? -1 : 1;
    all.sort((a, b) => direction * (a.lastUpdateTime - b.lastUpdateTime) || a.id.localeCompare(b.id));
    const totalItems = all.length;
    if (limit === undefined)
      return {
        sessions: all.slice(offset),
        page: 1,
        limit: totalItems,
        totalItems,
        totalPages: Math.min(totalItems, 1),
      };
    const first = page === undefined ? offset : (page - 1) * limit;
    return {
      sessions: all.slice(first, first + limit),
      page: page ?? (limit === 0 ? 1 : Math.floor(first / limit) + 1),
      limit,
      totalItems,
      totalPages: limit === 0 ? 0 : Math.ceil(totalItems / limit),
    };
  }

  deleteSession(key: CompositeSessionKey): Promise<void> {
    return this.#withLock(() => this.#records.delete(sessionName(key)));
  }

  override async appendEvent({ session, event }: AppendEventRequest): Promise<Event> {
    if (event.partial) return event;
    return this.#withLock(async () => {
      const key = keyOf(session);
      // ADK's own method drops `temp:` keys, and ignores a write that a parallel branch has already overtaken.
      const state = this.#committed.get(session) ?? {};
      this.#committed.set(session, state);
      await super.appendEvent({ session: { ...session, state, events: [] }, event });
      const writes = Object.keys(event.actions?.stateDelta ?? {}).map((name): Writes[number] => [name, state[name]]);

      const entry = { event: { ...event, actions: { ...event.actions } }, writes: writes.filter(isOwn) };
      const title = `ADK ${session.appName}: ${event.author ?? "event"}`.slice(0, 200);
      const { tip, updated } = await retryOnConflict(async (again) => {
        const follows = (!again && this.#tips.get(session)) || (await this.#load(key)).tip;
        return this.#records.write(sessionName(key), follows, { phase: "iteration-end", title, entry });
      });
      this.#tips.set(session, tip);
      await this.#saveSharedState(key, writes);
      session.lastUpdateTime = updated;
      return super.appendEvent({ session, event });
    });
  }

  /**
   * Puts the session's own state, its events and the files back as they were before an invocation.
   * The events since stay in the log. App and user state stay as they are.
   */
  async rewind({ rewindBeforeInvocationId: rewind, restoreFiles = true, ...key }: RewindRequest): Promise<Session> {
    await this.#withLock(() =>
      retryOnConflict(async () => {
        const { log, tip } = await this.#load(key);
        const start = log[startOf(log, rewind)];
        if (!start) {
          const message = `the ADK session "${key.sessionId}" has no invocation "${rewind}"`;
          throw new WaymarkError("unknown-invocation", message, "`getLog` lists the events with their invocations");
        }
        const event = createEvent({ author: "user", invocationId: `e-${randomUUID()}` });
        await this.#records.write(sessionName(key), tip, {
          phase: "iteration-end",
          title: `ADK ${key.appName}: rewind`.slice(0, 200),
          entry: { event: { ...event, actions: { ...event.actions } }, writes: [], rewind },
          filesOf: restoreFiles ? start.step : undefined,
          rewoundTurns: invocationsSince(log, rewind),
        });
      }),
    );
    return this.#assemble(key, await this.#load(key));
  }

  /** Returns every event that was ever appended, the rewound ones and the rewinds included. */
  async getLog(key: CompositeSessionKey): Promise<LoggedEvent[]> {
    return describeLog((await this.#load(key)).log);
  }

  async #load(key: CompositeSessionKey): Promise<Loaded> {
    const loaded = await this.#records.read(sessionName(key));
    if (loaded) return loaded;
    const hint = "create it, or open here the Waymark session that has it";
    throw new WaymarkError("unknown-run", `there is no ADK session "${key.sessionId}" of that app and user`, hint);
  }

  async #saveSharedState(key: CompositeSessionKey, writes: Writes): Promise<void> {
    for (const [prefix, scope] of scopesOf(key)) {
      for (const [name, value] of writes.filter(([name]) => name.startsWith(prefix)))
        await this.#records.set(scope + nameOf(name), `ADK ${key.appName}: ${name}`.slice(0, 200), value);
    }
  }

  async #assemble(key: CompositeSessionKey, { log, tip, updated }: Loaded): Promise<Session> {
    const entries = inEffect(log);
    const shared = await Promise.all(scopesOf(key).map(([, scope]) => this.#records.values(scope)));
    const session = {
      id: key.sessionId,
      appName: key.appName,
      userId: key.userId,
      state: Object.fromEntries([...stateOf(entries), ...shared.flat()]),
      events: eventsOf(entries),
      lastUpdateTime: updated,
    };
    this.#tips.set(session, tip);
    return session;
  }
}
