// As much of @google/adk as the service uses, so that the source checks without that large package.
// This file is not shipped: users get ADK's own types, and test/adk checks the source against those.
declare module "@google/adk" {
  export interface CompositeSessionKey {
    appName: string;
    userId: string;
    sessionId: string;
  }
  export interface EventActions {
    stateDelta: Record<string, unknown>;
  }
  export interface Event {
    id: string;
    invocationId: string;
    author?: string;
    timestamp: number;
    partial?: boolean;
    actions: EventActions;
  }
  export interface Session {
    id: string;
    appName: string;
    userId: string;
    state: Record<string, unknown>;
    events: Event[];
    lastUpdateTime: number;
  }
  export interface CreateSessionRequest {
    appName: string;
    userId: string;
    state?: Record<string, unknown>;
    sessionId?: string;
  }
  export interface GetSessionRequest extends CompositeSessionKey {
    config?: { numRecentEvents?: number; afterTimestamp?: number };
  }
  export interface ListSessionsRequest {
    appName: string;
    userId?: string;
    limit?: number;
    offset?: number;
    page?: number;
    order?: "asc" | "desc";
  }
  export interface ListSessionsResponse {
    sessions: Session[];
    page: number;
    limit: number;
    totalItems: number;
    totalPages: number;
  }
  export interface AppendEventRequest {
    session: Session;
    event: Event;
  }
  export abstract class BaseSessionService {
    abstract createSession(request: CreateSessionRequest): Promise<Session>;
    abstract getSession(request: GetSessionRequest): Promise<Session | undefined>;
    abstract listSessions(request: ListSessionsRequest): Promise<ListSessionsResponse>;
    abstract deleteSession(request: CompositeSessionKey): Promise<void>;
    appendEvent(request: AppendEventRequest): Promise<Event>;
  }
  export function createEvent(fields?: Partial<Event>): Event;
  export function createEventActions(fields?: Partial<EventActions>): EventActions;
}
