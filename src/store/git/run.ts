import { messageOf } from "../../domain/errors.ts";
import { type Environment, Git } from "../../git/process/git.ts";

/** The variables that say which repository git works in. A caller inside a git hook has them set. */
const OF_A_REPOSITORY =
  /^GIT_(DIR|WORK_TREE|COMMON_DIR|INDEX_FILE|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|NAMESPACE|QUARANTINE_PATH|SHALLOW_FILE|GRAFT_FILE|PREFIX|CONFIG|TRACE.*|CURL_VERBOSE)$/;
/** How much is kept of what git prints on each stream. A listing of refs is a few lines. */
const KEPT_CHARACTERS = 64 * 1024;

export interface Outcome {
  ok: boolean;
  stdout: string;
  stderr: string;
}

/** A `Git` with the user's credentials, ssh and proxy settings. It runs no hook, and no transport that is a command. */
export function asUser(env: Environment): Git {
  const kept = Object.entries(env).filter(([name]) => !OF_A_REPOSITORY.test(name));
  return new Git({
    GIT_ASKPASS: "",
    ...Object.fromEntries(kept),
    SSH_ASKPASS_REQUIRE: "never",
    GIT_ALLOW_PROTOCOL: "file:http:https:ssh",
  }).withoutHooks();
}

/** A `Git` that reads none of the user's settings, and has none of their credentials. */
export function asNobody({ PATH, GIT_EXEC_PATH }: Environment): Git {
  return new Git({ PATH, GIT_EXEC_PATH, HOME: "/dev/null", GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_NOSYSTEM: "1" });
}

/**
 * Runs a git command that uses the network. Git waits for ever on a silent host, so it is ended, with its ssh or HTTP
 * helper, once it has printed nothing for `silenceMs`.
 */
export function runOnNetwork(
  git: Git,
  args: string[],
  { input, silenceMs, signal }: { input?: string; silenceMs: number; signal?: AbortSignal },
): Promise<Outcome> {
  signal?.throwIfAborted();
  const child = git.start(args);
  const printed = { stdout: "", stderr: "" };
  return new Promise((resolve, reject) => {
    const finish = (ok: boolean, note = ""): void => {
      clearTimeout(silence);
      signal?.removeEventListener("abort", abort);
      resolve({ ok, stdout: printed.stdout, stderr: printed.stderr + note });
    };
    const end = (): void => {
      try {
        // Git leads a process group of its own.
        if (child.pid) process.kill(-child.pid);
      } catch {
        // It has ended by itself.
      }
    };
    const abort = (): void => {
      reject(signal?.reason);
      end();
      finish(false);
    };
    const silence = setTimeout(() => {
      end();
      finish(false, `\nno answer for ${Math.round(silenceMs / 1000)} s`);
    }, silenceMs);
    signal?.addEventListener("abort", abort);
    for (const stream of ["stdout", "stderr"] as const) {
      child[stream]?.on("data", (chunk: Buffer) => {
        printed[stream] = (printed[stream] + chunk.toString()).slice(-KEPT_CHARACTERS);
        silence.refresh();
      });
    }
    child.once("error", (error) => finish(false, messageOf(error))).once("close", (status) => finish(status === 0));
    // An ssh that stays to share its connection (ControlPersist) can keep git's output open after git has ended.
    child.once("exit", (status) => setTimeout(() => setImmediate(finish, status === 0), 500).unref());
    child.stdin?.end(input);
  });
}
