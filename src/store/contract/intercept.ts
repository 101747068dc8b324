import type { Method, Store, Writes } from "./store.ts";

interface StoreRequest {
  method: Method;
  /** For `list`, the prefix. */
  key: string;
  /** What is being written, if anything. */
  bytes?: Uint8Array;
  /** A batch of writes, which counts as one `put` of its first key. */
  writes?: Writes;
}

type Interceptor = <T>(request: StoreRequest, send: () => Promise<T>) => Promise<T>;

/** A store whose every call goes through `around`. */
export function intercept(store: Store, around: Interceptor): Store {
  const { batching } = store;
  return {
    get: (key) => around({ method: "get", key }, () => store.get(key)),
    poll: (key, known) => around({ method: "poll", key }, () => store.poll(key, known)),
    put: (key, bytes) => around({ method: "put", key, bytes }, () => store.put(key, bytes)),
    create: (key, bytes) => around({ method: "create", key, bytes }, () => store.create(key, bytes)),
    list: (prefix) => around({ method: "list", key: prefix }, () => store.list(prefix)),
    delete: (key) => around({ method: "delete", key }, () => store.delete(key)),
    ...(batching && {
      batching: {
        async write(writes, conditions) {
          const [key] = writes.keys();
          return key === undefined || around({ method: "put", key, writes }, () => batching.write(writes, conditions));
        },
        lastSeen: () => intercept(batching.lastSeen(), around),
        now: () => batching.now(),
      },
    }),
  };
}
