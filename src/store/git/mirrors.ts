import { createHash, randomUUID } from "node:crypto";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Connecting } from "../contract/kind.ts";
import type { GitLocation } from "./location.ts";
import { Mirror } from "./mirror.ts";
import { asNobody } from "./run.ts";

/** The connections to one store share its `Mirror`, since only one may manage a directory. */
const shared = new Map<string, Mirror>();

/** The name of a store's mirror in the cache folder. */
const mirrorName = ({ remote }: GitLocation): string =>
  `git-${createHash("sha256").update(remote).digest("hex").slice(0, 32)}`;

/** Returns the mirror for a connection, and the function to call when that closes. */
export function openMirror(location: GitLocation, { cache, environment }: Connecting): [Mirror, () => void] {
  const directory = cache ? join(cache, mirrorName(location)) : join(tmpdir(), `waymark-git-${randomUUID()}`);
  const mirror = shared.get(directory) ?? new Mirror(directory, asNobody(environment()));
  if (cache) shared.set(directory, mirror);
  const close = (): void => {
    mirror.close();
    if (!cache) rm(directory, { recursive: true, force: true }).catch(() => {});
  };
  return [mirror, close];
}
