import { type ChildProcess, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { codeOf, explain, WaymarkError } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import { variablesKey, withoutShell } from "../../runtime/shell.ts";
import { underUmask } from "../../runtime/umask.ts";
import { gitProgram, isRecentEnough, OLDEST, withoutRelativeEntries } from "./program.ts";

const INSTALL = `install git ${OLDEST.major}.${OLDEST.minor} or later, and put it on the PATH`;

export type Environment = Readonly<Record<string, string | undefined>>;

export interface RunOptions {
  env?: Environment;
  /** Bytes, a stream of them, or an open file's descriptor. */
  input?: Uint8Array | string | AsyncIterable<Uint8Array> | number;
  signal?: AbortSignal;
}

interface Outcome {
  status: number | null;
  stdout: Buffer;
  stderr: string;
}

export function gitFailed(args: readonly string[], stderr: string): WaymarkError {
  const command = args.find((arg, at) => !arg.startsWith("-") && args[at - 1] !== "-c");
  const message = `git ${command} failed: ${stderr.trim().slice(-2000) || "it gave no reason"}`;
  const known = explain(new Error(message));
  return known.code === "internal"
    ? new WaymarkError("git-failed", message, "fix what git reports, and try again")
    : known;
}

const FIXED = { LC_ALL: "C", GIT_TERMINAL_PROMPT: "0", GCM_INTERACTIVE: "never", GIT_OPTIONAL_LOCKS: "0" };
/** The variables that say which files git reads its settings from. */
const SETTINGS_FILES = /^(HOME|XDG_CONFIG_HOME|GIT_CONFIG_(GLOBAL|SYSTEM|NOSYSTEM)|GIT_ATTR_NOSYSTEM)$/;
/** The settings that bear on what git ignores and converts. */
const ABOUT_FILES = /^(core\.(?!pager|editor|sshcommand|hookspath|fsmonitor|askpass)|filter\.|include)/i;

/** What `in` and `with` have added to the inherited environment. */
interface Additions {
  env: Environment;
  settings: [name: string, value: string][];
}

/** Runs git in one directory. It never prompts, and takes no optional locks. */
export class Git {
  readonly cwd: string;
  readonly #inherited: () => Environment;
  readonly #added: Additions;

  /** If `inherited` is a function, it is asked at each run, so that one `Git` can serve every caller. */
  constructor(inherited: Environment | (() => Environment), cwd = "/", added: Additions = { env: {}, settings: [] }) {
    this.cwd = cwd;
    this.#inherited = typeof inherited === "function" ? inherited : () => inherited;
    this.#added = { ...added, env: { ...added.env, ...FIXED } };
  }

  in(cwd: string, env: Environment = {}): Git {
    return new Git(this.#inherited, cwd, { ...this.#added, env: { ...this.#added.env, ...env } });
  }

  /** Returns a `Git` with `settings` that override every configuration file. */
  with(settings: Record<string, string>): Git {
    const all = [...this.#added.settings, ...Object.entries(settings)];
    return new Git(this.#inherited, this.cwd, { ...this.#added, settings: all });
  }

  /** The same git, but one that runs none of the repository's hooks. */
  withoutHooks(): Git {
    return this.with({ "core.hooksPath": "/dev/null" });
  }

  /** A variable as git will see it. */
  variable(name: string): string | undefined {
    return name in this.#added.env ? this.#added.env[name] : this.#inherited()[name];
  }

  /** Returns a text that changes when the inherited environment gives git other rules for ignoring and converting files. */
  rulesKey(): string {
    const env = this.#inherited();
    const given: (string | undefined)[] = [];
    for (let at = 0; at < Number(env.GIT_CONFIG_COUNT) && env[`GIT_CONFIG_KEY_${at}`]; at++) {
      const name = env[`GIT_CONFIG_KEY_${at}`] ?? "";
      if (ABOUT_FILES.test(name)) given.push(name, env[`GIT_CONFIG_VALUE_${at}`]);
    }
    return variablesKey(env, SETTINGS_FILES) + JSON.stringify(given);
  }

  start(args: readonly string[], { env: more, input, signal }: RunOptions = {}): ChildProcess {
    const env = this.#environment(more);
    const program = gitProgram(env.PATH, withoutShell(this.#inherited).PATH);
    const all = ["-c", "core.fsmonitor=false", ...args];
    // With no program, the spawn fails and says that git is missing.
    const [command, commandArgs] = program ? underUmask(program, all) : ["git", all];
    const child = spawn(command, commandArgs, {
      cwd: this.cwd,
      env,
      stdio: [typeof input === "number" ? input : "pipe", "pipe", "pipe"],
      signal,
      // Detach git from the terminal, so that ssh and credential helpers cannot prompt on a foreground daemon's.
      detached: true,
    });
    // Git may exit before it has read its input; its exit status tells why.
    child.stdin?.on("error", () => {});
    return child;
  }

  /** Yields git's output as it comes, and returns how git ended. Leaving early stops git. */
  async *stream(args: readonly string[], options: RunOptions = {}): AsyncGenerator<Buffer, Omit<Outcome, "stdout">> {
    const child = this.start(args, options);
    const errors: Buffer[] = [];
    child.stderr?.on("data", (chunk: Buffer) => errors.push(chunk));
    const ended = new Promise<number | null | Error>((resolve) => child.once("error", resolve).once("close", resolve));
    const fed = feed(child, options.input);
    try {
      if (child.stdout) yield* child.stdout;
      const status = await ended;
      if (status instanceof Error) throw this.#notStarted(status);
      const inputError = await fed;
      if (inputError) throw inputError;
      return { status, stderr: Buffer.concat(errors).toString() };
    } finally {
      child.kill();
    }
  }

  /** Like `stream`, but a failure of git is an error. */
  async *output(args: readonly string[], options: RunOptions = {}): AsyncGenerator<Buffer> {
    const { status, stderr } = yield* this.stream(args, options);
    if (status !== 0) throw gitFailed(args, stderr);
  }

  /** Runs git and returns its outcome whatever the exit status, for commands whose status is an answer. */
  async attempt(args: readonly string[], options: RunOptions = {}): Promise<Outcome> {
    const chunks: Buffer[] = [];
    const stream = this.stream(args, options);
    for (;;) {
      const next = await stream.next();
      if (next.done) return { ...next.value, stdout: Buffer.concat(chunks) };
      chunks.push(next.value);
    }
  }

  async run(args: readonly string[], options: RunOptions = {}): Promise<Buffer> {
    const { status, stdout, stderr } = await this.attempt(args, options);
    if (status !== 0) throw gitFailed(args, stderr);
    return stdout;
  }

  /** Like `run`, but returns text without its last line end. */
  async text(args: readonly string[], options: RunOptions = {}): Promise<string> {
    return (await this.run(args, options)).toString().replace(/\n$/, "");
  }

  /** Like `text`, but null when git fails. */
  async ask(args: readonly string[], options: RunOptions = {}): Promise<string | null> {
    const { status, stdout } = await this.attempt(args, options);
    return status === 0 ? stdout.toString().replace(/\n$/, "") : null;
  }

  /** The object id that git prints, or null when git fails. */
  async askOid(args: readonly string[], options: RunOptions = {}): Promise<Oid | null> {
    return Oid.safeParse(await this.ask(args, options)).data ?? null;
  }

  async checkVersion(): Promise<string> {
    const version = (await this.text(["version"])).replace(/^git version /, "");
    if (isRecentEnough(version)) return version;
    throw new WaymarkError("git-too-old", `git ${version} is too old for Waymark`, INSTALL);
  }

  #environment(more: Environment | undefined): Environment {
    const env = { ...this.#inherited(), ...this.#added.env, ...more };
    // An empty `PATH` would mean the current directory.
    if (env.PATH !== undefined) env.PATH = withoutRelativeEntries(env.PATH) || undefined;
    let count = Number(env.GIT_CONFIG_COUNT) || 0;
    for (const [name, value] of this.#added.settings) {
      env[`GIT_CONFIG_KEY_${count}`] = name;
      env[`GIT_CONFIG_VALUE_${count++}`] = value;
      env.GIT_CONFIG_COUNT = String(count);
    }
    return env;
  }

  #notStarted(error: Error): Error {
    if (codeOf(error) !== "ENOENT") return error;
    if (existsSync(this.cwd)) return new WaymarkError("git-missing", "git was not found", INSTALL);
    return new WaymarkError("no-such-directory", `${this.cwd} does not exist`, "check the path, and try again");
  }
}

/**
 * Writes `input` to git. Resolves to the input's own error, if any, which explains more than git's error about a short
 * read.
 */
async function feed(child: ChildProcess, input: RunOptions["input"]): Promise<unknown> {
  if (!child.stdin || typeof input === "number") return null;
  if (input === undefined || typeof input === "string" || input instanceof Uint8Array) {
    child.stdin.end(input);
    return null;
  }
  let failure: unknown = null;
  async function* watched(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    const iterator = chunks[Symbol.asyncIterator]();
    for (;;) {
      const next = await iterator.next().catch((error: unknown) => {
        failure = error;
        throw error;
      });
      if (next.done) return;
      yield next.value;
    }
  }
  await pipeline(Readable.from(watched(input), { highWaterMark: 1 }), child.stdin).catch(() => {});
  return failure;
}
