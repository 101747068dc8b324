// Git stores on real servers. `kinds.ts` has the other kinds.
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { systemClock } from "../../src/runtime/clock.ts";
import { gitKind } from "../../src/store/git/kind.ts";
import { parseLocation } from "../../src/store/location.ts";
import { openStore } from "../../src/store/open.ts";
import { hasSshd, httpRemote, sshRemote } from "../support/git-servers.ts";
import { needs } from "../support/needs.ts";
import { scratch } from "../support/scratch.ts";
import { git, write } from "../support/world.ts";

const HELPER = "!f() { echo username=ann; echo password=secret; }; f";

/**
 * An empty bare repository that is served `over` "ssh", "http" or "file". Resolves to its `path`, the store's `url`, the
 * `env` that lets git in, the `server`, and `connect`, which opens the store as one more device.
 * `unchecked` does so without the checks of keys and sizes. A `plain` host has
 * git's default settings, and so cannot leave files out of a fetch.
 */
export async function gitHost(context, over, { plain = false } = {}) {
  const root = scratch();
  const path = join(root, "store.git");
  git(root, "init", "-q", "--bare", "--template=", path);
  if (!plain) appendFileSync(join(path, "config"), "[uploadpack]\nallowFilter = true\n");
  const env = { PATH: process.env.PATH };
  let server = { url: `file://${root}` };
  if (over === "ssh") {
    needs(context, hasSshd, "sshd is not installed");
    server = await sshRemote(root, { passphrase: "", acceptsProtocol: !plain });
    Object.assign(env, { GIT_SSH_COMMAND: join(server.bin, "ssh") });
  } else if (over === "http") {
    server = await httpRemote(root, "ann:secret");
    write(root, { gitconfig: `[credential]\nhelper = "${HELPER}"\n` });
    Object.assign(env, { GIT_CONFIG_GLOBAL: join(root, "gitconfig") });
  }
  const url = `git+${server.url}/store.git`;
  const location = parseLocation(url, "/");
  const environment = () => ({ ...process.env, ...env });
  const closing = (store) => {
    onTestFinished(() => store.close());
    return store;
  };
  const connect = (options) =>
    closing(openStore(location, { clock: systemClock, cache: scratch(), environment, ...options }));
  const { signal: closed } = new AbortController();
  const unchecked = () =>
    closing(gitKind.connect(location, { clock: systemClock, cache: scratch(), environment, stallMs: 10_000, closed }));
  return { root, path, url, location, env, server, connect, unchecked };
}

export const gitKinds = ["ssh", "http"].map((over) => ({
  name: `in git over ${over.toUpperCase()}`,
  exclusion: "push",
  make: async (context) => (await gitHost(context, over)).connect,
}));
