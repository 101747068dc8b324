import { WaymarkError } from "../domain/errors.ts";
import type { Progress } from "../runtime/call.ts";
import type { Failure } from "./fields/operation.ts";

/** A client that accepts this type gets progress and warnings, a line each, before the result. */
export const LINES = "application/x-ndjson";
export type Line<Result> = { progress: Progress } | { warning: string } | { result: Result } | { error: Failure };

/** The client's build. A daemon of another build refuses the request, so that the client can replace it. */
export const BUILD_HEADER = "waymark-build";
/** Sent by a caller that discards warnings, so that one which is given only once waits for another. */
export const NO_WARNINGS_HEADER = "waymark-no-warnings";
export const STALE_DAEMON = "stale-daemon";
export const STOPPING = "daemon-stopping";

/** Some of the caller's variables, as JSON in base64. Release 1 sends this, and so does the browser's listener. */
export const ENVIRONMENT_HEADER = "waymark-environment";

/** The field of a request's body that holds a `Caller`. An environment can be too large for a header. */
export const CALLER_FIELD = "$caller";

/** A daemon outlives the shell that started it, so each request says what its work is to inherit. */
export interface Caller {
  env: Readonly<Record<string, string>>;
  umask?: number;
  /** The directory that relative paths in `env` start from. */
  directory?: string;
  /** `env` is not the user's whole environment, so the daemon fills in the rest. */
  partial?: boolean;
}

/**
 * A generated copy of the agents' names, because clients may not import the adapters. To bring it up to date, run
 * `npx vitest run test/agents/registry.test.ts --update`.
 */
export const AGENT_NAMES = ["claude", "codex", "pi", "gemini", "qwen", "opencode", "copilot"];

/** The one line that a starting daemon writes to its standard output. */
export type StartReport = { started: true } | { error: Failure };
export const ALREADY_RUNNING = "daemon-running";

export const LARGEST_REQUEST = 128 * 2 ** 20;

export const requestTooLarge = (): WaymarkError =>
  new WaymarkError("usage", "the request is over 128 MiB", "send less at a time");
