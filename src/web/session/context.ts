import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { LogEntry } from "../../api/operations/reading.ts";
import type { Output } from "../../api/operations.ts";
import type { Params, View } from "../browser/route.ts";
import type { Base, Summary } from "../client/answers.ts";
import type { Topic } from "../client/queries.ts";

/** What every view needs to know about the displayed session. */
export interface Session {
  summary: Summary;
  /** The session's workspace. Without one the session can only be read. */
  cwd: string | undefined;
  locator: { session: string; cwd?: string };
  /** The topics on which a query about the session's timeline depends. */
  topics: Topic[];
  status: Output<"status"> | undefined;
  isBehindBase: boolean;
  base: Base;
  entries: LogEntry[];
  byId: ReadonlyMap<string, LogEntry>;
  /** The workspace's position, or else the latest checkpoint: an id, or `base`. */
  position: string;
  /** The selected node: an id, or `base`. It follows the position until the user chooses a node. */
  selected: string;
  params: Params;
  select(id: string | undefined): void;
  /** Makes a view's URL. The selection and the workspace are kept unless `params` names them. */
  url(view: View, params?: Params): string;
  go(view: View, params?: Params, options?: { replace: boolean }): void;
  /** In an exported page, the views that it has, in order, and the diffs that it holds. */
  only?: { views: View[]; hasDiff(from: string, to: string): boolean };
}

export const SessionContext = createContext<Session | null>(null);

export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new Error("a session's view was drawn outside its page");
  return session;
}
