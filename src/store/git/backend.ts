import { explain, messageOf, WaymarkError } from "../../domain/errors.ts";
import { type Backend, byKey, TransientError } from "../contract/backend.ts";
import { intercept } from "../contract/intercept.ts";
import type { Connecting } from "../contract/kind.ts";
import type { Batching, Store } from "../contract/store.ts";
import { Host } from "./host.ts";
import type { Snapshot } from "./layout.ts";
import { describeGit, type GitLocation, localPathOf } from "./location.ts";
import { openMirror } from "./mirrors.ts";
import { Reader } from "./reader.ts";
import { asNobody } from "./run.ts";
import { visibilityOfGit } from "./visibility.ts";
import { Writer } from "./writer.ts";

/** What git says on this device, in the middle of a fetch or a push, about a damaged mirror. */
const DAMAGE =
  /(?<!remote: )(fatal|error): (bad (tree |config |shallow )|bad object|.*corrupt|unable to read|invalid shallow)/;

export function gitBackend(location: GitLocation, connecting: Connecting): Backend {
  const [mirror, close] = openMirror(location, connecting);
  const host = new Host(location, mirror.directory, connecting);
  const reader = new Reader(host, mirror, connecting);
  const writer = new Writer(host, mirror, reader, connecting, localPathOf(location.remote) === undefined);

  const batching: Batching = {
    write: (writes, conditions) => writer.write(writes, conditions),
    lastSeen: () => readingFrom(() => reader.lastSeen()),
    now: () => connecting.clock.now(),
  };
  const readingFrom = (look: () => Promise<Snapshot>): Store => ({
    get: async (key) => reader.read(key, await look()),
    poll: async (key) => (await look()).entries.get(key)?.tag ?? null,
    list: async (prefix) =>
      [...(await look()).entries.values()]
        .filter(({ key }) => key.startsWith(prefix))
        .map(({ key, size, tag, modified }) => ({ key, size, tag, modified }))
        .sort(byKey),
    put: async (key, bytes) => void (await writer.write(new Map([[key, bytes]]))),
    create: (key, bytes) => writer.write(new Map([[key, bytes]]), new Map([[key, null]])),
    delete: async (key) => void (await writer.write(new Map([[key, null]]))),
    batching,
  });

  /** A failure that the host did not cause lies in the mirror, so the request is tried again on an empty one. */
  function explainFailure(error: unknown): never {
    connecting.closed.throwIfAborted();
    const isOfStore = error instanceof WaymarkError && error.code.startsWith("store-");
    if (isOfStore && !(error.code === "store-failed" && DAMAGE.test(error.message))) throw error;
    mirror.discard();
    const message = `this device's copy of the store ${describeGit(location)} failed (${messageOf(error)})`;
    throw new TransientError("store-failed", message, explain(error).hint, { cause: error });
  }

  const inMirror = <Result>(work: () => Promise<Result>): Promise<Result> =>
    mirror.use(asNobody(connecting.environment()), work);
  const store = intercept(
    readingFrom(() => reader.current()),
    (_request, send) => inMirror(send).catch(explainFailure),
  );
  return {
    ...store,
    close,
    visibility: () => visibilityOfGit(location, connecting.environment()),
    clearCache: () => inMirror(async () => mirror.discard()),
  };
}
