import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { codeOf, WaymarkError } from "../domain/errors.ts";
import type { DeviceEvent } from "../domain/events.ts";
import { pause, pingDaemon, startDaemon, stopDaemon } from "./daemon-process.ts";
import { homeFolder, installedBuild, socketPath } from "./home.ts";
import type { Input, OperationName, Output } from "./operations.ts";
import { BUILD_HEADER, CALLER_FIELD, type Caller, STALE_DAEMON, STOPPING } from "./protocol.ts";
import { type CallOptions, daemonDied, exchange, isNobodyThere, post, type Target } from "./transport.ts";

export interface ConnectOptions {
  /** The device's home folder. By default `WAYMARK_HOME`, or the platform's data folder. */
  home?: string;
  /** The directory that operations act on when they are given none. */
  cwd?: string;
  /** In place of `process.env`: operations run with it, and so does a daemon that has to be started. */
  env?: Readonly<Record<string, string | undefined>>;
  /**
   * Says that the environment lacks some of the user's variables, as that of an agent's MCP server does. The rest then
   * comes from the last command in the workspace. An `env` without `PATH` always counts as partial.
   */
  partialEnv?: boolean;
}

const MOST_TRIES = 6;

function currentUmask(): number {
  try {
    // `process.umask()` sets the mask for a moment, which a program's other threads could notice.
    const listed = /^Umask:\s*(\d+)/m.exec(readFileSync("/proc/self/status", "latin1"))?.[1];
    return listed === undefined ? process.umask() : Number.parseInt(listed, 8);
  } catch {
    return process.umask();
  }
}

/** Undefined if the directory has been deleted. */
function currentDirectory(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}

/** Whether a request failed before any daemon began on it, so that it can be sent again. */
export const wasNotTaken = (error: unknown): boolean =>
  isNobodyThere(error) || codeOf(error) === STALE_DAEMON || codeOf(error) === STOPPING;

/** Returns the request for an operation that acts on `cwd`, unless its input names a directory. */
export function requestBody(input: { cwd?: string }, cwd: string, caller: Caller): object {
  return { ...input, cwd: resolve(cwd, input.cwd ?? ""), [CALLER_FIELD]: caller };
}

/** Calls the daemon of one home folder, and starts it when there is none. */
export class Connection {
  readonly home: string;
  readonly cwd: string;
  readonly #env: NonNullable<ConnectOptions["env"]>;
  readonly #isPartial: boolean;
  readonly #replaces: "other" | "older";

  /**
   * `replaces` says which running daemon to replace. The command line is the installation, so it replaces any other
   * build. The SDK may be bundled in some program, so it replaces only an older one.
   */
  constructor(
    { home, cwd = process.cwd(), env = process.env, partialEnv = false }: ConnectOptions,
    replaces: "other" | "older",
  ) {
    this.home = home === undefined ? homeFolder(env) : resolve(home);
    this.cwd = resolve(cwd);
    this.#env = env;
    this.#isPartial = partialEnv;
    this.#replaces = replaces;
  }

  call<Name extends OperationName>(name: Name, input: Input<Name>, options?: CallOptions): Promise<Output<Name>> {
    const body = this.#body(input);
    return this.#withDaemon((target) => post<Output<Name>>(target, name, body, options));
  }

  /** As `call`, but it neither starts nor replaces a daemon. `wasNotTaken` recognises the errors that follow. */
  callRunning<Name extends OperationName>(
    name: Name,
    input: Input<Name>,
    options?: CallOptions,
  ): Promise<Output<Name>> {
    return post(this.#target(), name, this.#body(input), options);
  }

  /**
   * Subscribes to the device's events, and resolves once the daemon has the subscription. They end when `signal` fires.
   */
  async events({ signal }: { signal?: AbortSignal } = {}): Promise<AsyncGenerator<DeviceEvent, void>> {
    await this.call("spaces", {}, { signal });
    const lines = exchange(this.#target(), "/v1/events", null, signal);
    // The daemon's first line says that it is listening.
    await lines.next();
    return (async function* () {
      try {
        for await (const line of lines) if (line.startsWith("data: ")) yield JSON.parse(line.slice("data: ".length));
      } catch (error) {
        if (!signal?.aborted && codeOf(error) !== "ECONNRESET") throw error;
      }
      if (!signal?.aborted) throw daemonDied();
    })();
  }

  async #withDaemon<Result>(attempt: (target: Target) => Promise<Result>): Promise<Result> {
    for (let tries = 1; tries <= MOST_TRIES; tries++) {
      try {
        return await attempt(this.#target());
      } catch (error) {
        if (!wasNotTaken(error)) throw error;
        const code = codeOf(error);
        if (code === STALE_DAEMON) await this.#stopStaleDaemon();
        else if (code === STOPPING) await pause(100 * tries);
        await startDaemon(this.home, this.#env);
      }
    }
    throw new WaymarkError(
      "daemon-failed",
      "the daemon keeps being stopped or replaced",
      "check that only one version of Waymark uses this home folder",
    );
  }

  /** Stops the daemon of another build, unless another command has replaced it already. */
  async #stopStaleDaemon(): Promise<void> {
    if ((await pingDaemon(this.home))?.version !== installedBuild()) await stopDaemon(this.home);
  }

  #body(input: { cwd?: string }): object {
    return requestBody(input, this.cwd, this.#caller());
  }

  #caller(): Caller {
    const env: Record<string, string> = {};
    for (const [name, value] of Object.entries(this.#env)) if (value !== undefined) env[name] = String(value);
    return { env, umask: currentUmask(), directory: currentDirectory(), partial: this.#isPartial };
  }

  #target(): Target {
    const build = `${this.#replaces === "older" ? ">=" : ""}${installedBuild()}`;
    return { socket: socketPath(this.home), headers: { [BUILD_HEADER]: build } };
  }
}
