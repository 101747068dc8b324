import { onTestFinished } from "vitest";
import { systemClock } from "../../src/runtime/clock.ts";
import { openStore } from "../../src/store/open.ts";
import { s3Bucket } from "../support/ceph.ts";
import { memoryStore } from "../support/memory-store.ts";
import { scratch } from "../support/scratch.ts";
import { gitKinds } from "./git-kinds.ts";

export const bytes = (string) => new TextEncoder().encode(string);
export const text = (array) => new TextDecoder().decode(array);

/** Opens a store until the end of the test. */
export function opened(location, options = {}) {
  const store = openStore(location, { clock: systemClock, ...options });
  onTestFinished(() => store.close());
  return store;
}

const bucket = (proxy) => async (context) => {
  const { location } = await s3Bucket(context, { proxy });
  return (options) => opened(location, options);
};

/** `make` sets up an empty store and returns a function that connects one more device to it. */
export const kinds = [
  {
    name: "in memory",
    exclusion: "conditional-put",
    async make() {
      const store = memoryStore();
      return () => store;
    },
  },
  {
    name: "in a folder",
    exclusion: "link",
    async make() {
      const path = scratch();
      return (options) => opened({ kind: "folder", path }, options);
    },
  },
  ...gitKinds,
  { name: "on Ceph", exclusion: "conditional-put", make: bucket() },
  { name: "where If-None-Match is ignored", exclusion: "claims", make: bucket({ conditionalWrites: "ignored" }) },
  { name: "where If-None-Match is refused", exclusion: "claims", make: bucket({ conditionalWrites: "refused" }) },
];

export const everyCall = (store) => [
  () => store.get("blobs/a"),
  () => store.poll("changed", null),
  () => store.list(""),
  () => store.put("blobs/a", bytes("x")),
  () => store.create("members/1", bytes("x")),
  () => store.delete("blobs/a"),
];
