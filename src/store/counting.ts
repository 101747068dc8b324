import { bytesIn } from "./contract/backend.ts";
import { intercept } from "./contract/intercept.ts";
import type { Method, Store } from "./contract/store.ts";

/** Counts the calls that reached the backend, retries included, and the bytes of the objects in them. */
export class Traffic {
  readonly requests: Record<Method, number> = { get: 0, poll: 0, put: 0, create: 0, list: 0, delete: 0 };
  bytesSent = 0;
  bytesReceived = 0;
}

export function counting(store: Store, traffic: Traffic): Store {
  return intercept(store, async ({ method, bytes, writes }, send) => {
    traffic.requests[method]++;
    traffic.bytesSent += writes ? bytesIn(writes) : (bytes?.length ?? 0);
    const result = await send();
    if (result instanceof Uint8Array) traffic.bytesReceived += result.length;
    return result;
  });
}
