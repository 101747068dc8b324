// What the relay, the daemon and the command line's code in the daemon say to each other. See src/cli/relay.
import type { Caller } from "./protocol.ts";

/** The socket's route for the relay. It is no part of the API, since only a relay of the daemon's own build may use it. */
export const RELAY_ROUTE = "/relay";

/** A command line, and the place where it was typed. */
export interface RelayedCommand {
  args: string[];
  isTerminal: { stdin: boolean; stdout: boolean; stderr: boolean };
  /** The width of the terminal on stderr, or 0. */
  columns: number;
  caller: Caller & { directory: string };
}

/** The answer is a series of messages. Each is one of these letters, some text, and a NUL. */
export const RELAY_MESSAGE = {
  stdout: "o",
  stderr: "e",
  /** The text is the exit code. */
  exit: "x",
  /** Nothing was done, and the relay must run the command in Node. */
  runInNode: "n",
  /** The daemon is alive. */
  heartbeat: "h",
} as const;

/** What the daemon gives a command that runs in it. */
export interface RelayHost {
  /** Runs an operation, and passes on each line of its answer, as the socket would. */
  call(name: string, body: string, onLine: (line: string) => void): Promise<void>;
  write(stream: "stdout" | "stderr", text: string): void;
}

/** Runs a command in the daemon, and returns its exit code. Null if it did nothing, and needs a process of its own. */
export type RunRelayed = (command: RelayedCommand, host: RelayHost) => Promise<number | null>;
