import { WaymarkError } from "../domain/errors.ts";
import type { SessionId } from "../domain/ids.ts";
import type { Call } from "../runtime/call.ts";
import type { Store } from "../store/contract/store.ts";
import type { ErasureOptions, Erasures } from "./erasures.ts";
import type { RunningUploads } from "./running-uploads.ts";

/** The parts of a `SpaceSync` that this file needs. */
interface Eraser {
  erasures: Erasures;
  uploads: RunningUploads;
  options: ErasureOptions & { connect(): { store: Store } };
  round(call: Call, options: { thorough: boolean; push: boolean }): Promise<WaymarkError[]>;
  pause<Result>(work: () => Promise<Result>): Promise<Result>;
}

/**
 * Erases a session. An admin may erase any. Another member may erase one that only they wrote to: the request goes
 * into the chain, and the logs are read again before the erasure follows it. A teammate reads the chain after each
 * push, so either that read finds their save, or they find the request and object, or they keep the session.
 */
export async function eraseEverywhere(sync: Eraser, session: SessionId, call: Call): Promise<void> {
  const { membership, identity, connect } = sync.options;
  const { chain } = membership;
  const readAll = async (): Promise<void> => {
    const [problem] = await sync.round(call, { thorough: true, push: false });
    if (problem) throw problem;
  };
  // An upload that ended after the erasure would leave its last blobs in the store.
  await sync.uploads.finished(call);
  await readAll();
  if (chain.erased.has(session)) return sync.pause(() => sync.erasures.eraseHere(session));
  const { store } = connect();
  if (chain.live(identity.id)?.role === "admin") return membership.erase(store, session);
  const refuseIfShared = async (): Promise<void> => {
    const other = await sync.erasures.otherWriter(session, identity.id);
    if (!other) return;
    await sync.erasures.object(store);
    throw new WaymarkError(
      "not-allowed",
      `${membership.cardOf(other).user} has written to that session, so only an admin may erase it`,
      "ask an admin; `waymark drop` and `waymark gc --grace-days 0` remove your own checkpoints' files",
    );
  };
  await refuseIfShared();
  await membership.requestErase(store, session);
  const request = chain.eraseRequests.get(session)?.hash ?? "";
  await readAll();
  await refuseIfShared();
  await membership.erase(store, session, request);
}
