import { checking } from "../../src/store/checking.ts";
import { byKey, sameBytes } from "../../src/store/contract/backend.ts";

/**
 * An `OpenStore` in memory, for simulations. `clock.now()` is the store's own time, and `objects` is there for tests
 * that look inside or tamper. To inject faults, wrap it with `intercept` from src/store/contract/intercept.ts.
 */
export function memoryStore(clock = { now: () => Date.now() }) {
  const objects = new Map();
  let writes = 0;
  const write = (key, bytes) => {
    objects.set(key, { bytes: new Uint8Array(bytes), tag: String(++writes), modified: clock.now() });
  };
  const store = checking({
    get: async (key) => (objects.has(key) ? new Uint8Array(objects.get(key).bytes) : null),
    poll: async (key) => objects.get(key)?.tag ?? null,
    put: async (key, bytes) => write(key, bytes),
    async create(key, bytes) {
      if (!objects.has(key)) write(key, bytes);
      return sameBytes(objects.get(key).bytes, bytes);
    },
    list: async (prefix) =>
      [...objects]
        .filter(([key]) => key.startsWith(prefix))
        .map(([key, { bytes, tag, modified }]) => ({ key, size: bytes.length, tag, modified }))
        .sort(byKey),
    delete: async (key) => void objects.delete(key),
  });
  return { ...store, objects, exclusion: async () => "conditional-put", close() {} };
}
