import { WaymarkError } from "../domain/errors.ts";
import type { Progress } from "../runtime/call.ts";
import type { Failure } from "./fields/operation.ts";

/** A client that accepts this type gets progress and warnings, a line each, before the result. */
export const LINES = "application/x-ndjson";
export type Line<Result> = { progress: Progress } | { warning: string } | { result: Result } | { error: Failure };

/** The client's build. A daemon of another build refuses the request, so that the client can replace it. */
export const BUILD_HEADER = "waymark-build";
export const STALE_DAEMON = "stale-daemon";
export const STOPPING = "daemon-stopping";

/** The caller's values of `isForwarded` variables, as JSON in base64. */
export const ENVIRONMENT_HEADER = "waymark-environment";

/**
 * Each agent's name, and patterns for its environment variables. It is a generated copy, because clients may not import
 * the adapters. To bring it up to date, run `npx vitest run test/agents/registry.test.ts --update`.
 */
const AGENTS = {
  claude: ["CLAUDE_CONFIG_DIR"],
  codex: ["CODEX_HOME"],
  pi: ["PI_CODING_AGENT_DIR", "PI_CODING_AGENT_SESSION_DIR", "PI_CODING_AGENT_\\w+"],
  gemini: ["GEMINI_CLI_HOME"],
  qwen: ["QWEN_HOME", "QWEN_RUNTIME_DIR"],
};
export const AGENT_NAMES = Object.keys(AGENTS);
const AGENT_VARIABLE = new RegExp(`^(${Object.values(AGENTS).flat().join("|")})$`);

const FORWARDED =
  /^(AWS_\w+|HOME|PATH|XDG_CONFIG_HOME|SSH_AUTH_SOCK|GIT_(SSH|SSH_COMMAND|ASKPASS|(AUTHOR|COMMITTER)_\w+)|GNUPGHOME|GPG_TTY|DISPLAY|WAYLAND_DISPLAY|(GH|GITHUB|GITLAB|GLAB)_\w+)$/;

/** A daemon outlives the shell that started it, so each request brings the variables that may have changed since. */
export const isForwarded = (name: string): boolean => FORWARDED.test(name) || AGENT_VARIABLE.test(name);

/** The one line that a starting daemon writes to its standard output. */
export type StartReport = { started: true } | { error: Failure };
export const ALREADY_RUNNING = "daemon-running";

export const LARGEST_REQUEST = 128 * 2 ** 20;

export const requestTooLarge = (): WaymarkError =>
  new WaymarkError("usage", "the request is over 128 MiB", "send less at a time");
