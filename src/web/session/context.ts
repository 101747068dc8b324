import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { LogEntry } from "../../api/operations/reading.ts";
import type { Output } from "../../api/operations.ts";
import type { Base, Summary } from "../daemon/answers.ts";
import type { Topic } from "../daemon/queries.ts";
import type { Params, View } from "../route.ts";

/** The session on show, as all of its views need it. */
export interface Session {
  summary: Summary;
  /** Its workspace. Without one it can only be read. */
  cwd: string | undefined;
  locator: { session: string; cwd?: string };
  /** What an answer about its timeline depends on. */
  topics: Topic[];
  status: Output<"status"> | undefined;
  isBehindBase: boolean;
  base: Base;
  entries: LogEntry[];
  byId: ReadonlyMap<string, LogEntry>;
  /** The workspace's position, or else the latest checkpoint: an id, or `base`. */
  position: string;
  /** An id, or `base`. It follows the position until a node is chosen. */
  selected: string;
  params: Params;
  select(id: string | undefined): void;
  /** The selection and the workspace are kept unless `params` names them. */
  url(view: View, params?: Params): string;
  go(view: View, params?: Params, options?: { replace: boolean }): void;
}

export const SessionContext = createContext<Session | null>(null);

export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new Error("a session's view was drawn outside its page");
  return session;
}
