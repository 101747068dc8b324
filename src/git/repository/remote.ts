import { randomUUID } from "node:crypto";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Bounds } from "../objects/bounds.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { importPack, packRange } from "../packs/packs.ts";
import type { Git } from "../process/git.ts";
import { withLazyFetch } from "./lazy-fetch.ts";
import { type Remote, withoutCredentials } from "./repository.ts";

/**
 * Returns a `Git` for reaching a remote. It gives up on a stalled HTTP remote, and opens no password dialog
 * except the caller's `GIT_ASKPASS`.
 */
export function forNetwork(git: Git, call: Call): Git {
  return withLazyFetch(git)
    .in(git.cwd, { GIT_ASKPASS: call.env.GIT_ASKPASS ?? "", SSH_ASKPASS_REQUIRE: "never" })
    .with({ "http.lowSpeedLimit": "1", "http.lowSpeedTime": "30", "gc.auto": "0", "maintenance.auto": "false" });
}

/**
 * Cleans up git's and ssh's error output for a message. It keeps several lines, since a banner may come before the
 * cause.
 */
export function errorOutput(stderr: string): string {
  const said = stderr.replace(/^fatal: Could not read from remote repository\..*/ms, "").replaceAll("\r", "");
  return (
    said
      .replace(/\w+:\/\/\S+/g, withoutCredentials)
      .trim()
      .slice(-2000) || "it gave no reason"
  );
}

export function unreachable(remote: Remote, stderr: string): WaymarkError {
  return new WaymarkError(
    "remote-unreachable",
    `the git remote ${remote.url} could not be read: ${errorOutput(stderr)}`,
    `check the network, and that \`git fetch ${remote.name}\` works without asking for a password`,
  );
}

/** Whether git or ssh could take part of `url` for an option, a helper program or shell syntax. */
function isUnsafe(url: string): boolean {
  if (/^-|^[\w+.-]+::|\p{Cc}/u.test(url)) return true;
  const [, scheme, authority] = /^([\w+.-]+):\/\/([^/]*)/.exec(url) ?? [];
  if (scheme && /^(https?|file)$/.test(scheme)) return false;
  if (scheme && !/^(git|ssh|git\+ssh|ssh\+git)$/.test(scheme)) return true;
  // Ssh hands the user and the host to a shell, if its settings have a ProxyCommand.
  const login = authority ?? /^((?:[^/[:]*\[[^\]]*\])?[^/:]*):/.exec(url)?.[1];
  return login !== undefined && /[^\w.@:+[\]-]|(^|[@[])-/.test(login);
}

/**
 * Like `forNetwork`, for a URL that another device recorded: it allows no transport that runs a command, and no hooks.
 */
export function forUntrustedUrl(url: string, git: Git, call: Call): Git {
  if (isUnsafe(url)) {
    throw new WaymarkError(
      "unsafe-remote",
      `the session's git remote, ${url}, is not a plain address`,
      "clone the repository yourself, and run `waymark open` in the clone",
    );
  }
  return forNetwork(git, call).in(git.cwd, { GIT_ALLOW_PROTOCOL: "file:git:http:https:ssh" }).withoutHooks();
}

/**
 * Runs a clone or a fetch under the time limit. Git itself waits for ever on a remote that is silent, or that never
 * ends.
 */
export async function withFetchTimeout<Result>(
  url: string,
  { seconds }: Bounds,
  call: Call,
  transfer: (options: { signal: AbortSignal }) => Promise<Result>,
): Promise<Result> {
  const timeout = AbortSignal.timeout(Math.ceil(seconds * 1000));
  const signal = AbortSignal.any([timeout, ...(call.signal ? [call.signal] : [])]);
  return transfer({ signal }).catch((error: unknown) => {
    if (!timeout.aborted) throw error;
    throw new WaymarkError(
      "remote-too-slow",
      `the git remote ${url} had not finished after ${seconds} s`,
      "clone or fetch it yourself and run this in the clone, or raise `limits.max-fetch-seconds` in config.toml",
    );
  });
}

/** Copies one commit and its tree from a remote into the store. */
export async function fetchCommit(store: ObjectStore, url: string, commit: Oid, call: Call): Promise<void> {
  const directory = join(store.scratch, randomUUID());
  const git = forUntrustedUrl(url, store.git.in(store.scratch, { GIT_DIR: directory }), call);
  try {
    await git.run(["init", "-q", "--bare", "--template=", `--object-format=${store.format}`]);
    const args = ["fetch", "-q", "--depth=1", "--no-tags", "--", url, commit];
    await withFetchTimeout(url, store.bounds(), call, (options) => git.run(args, options));
    await importPack(store, packRange(git, { commit, from: null }));
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
