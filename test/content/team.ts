import { systemClock } from "../../src/runtime/clock.ts";
import { openStore } from "../../src/store/open.ts";
import { decryptStore } from "../support/decrypt.ts";
import { world } from "../support/world.ts";

export const token = (letter = "a") => `ghp_${`${letter}1B2c3`.repeat(6)}`;

/** Ann and Bob in the space "team", and a repository of Ann's. */
export async function team(files = undefined, prepare = () => {}) {
  const w = world();
  const { ann, bob, store, recoveryPhrase } = await w.pair(w.store(), "--space", "team");
  const repo = w.repo(files);
  await prepare(repo, w);
  const [api, bobs] = await Promise.all([ann.api(repo), bob.api(w.root)]);
  const warnings = [];
  let clones = 0;
  return {
    w,
    ann,
    bob,
    repo,
    api,
    bobs,
    warnings,
    /** Call options that collect warnings. */
    heard: { onWarning: (message) => warnings.push(message) },
    /** All that a member can learn from the store, after Ann has synced. */
    async stored() {
      await api.sync({});
      const opened = openStore({ kind: "folder", path: store.url }, { clock: systemClock });
      return decryptStore(opened, recoveryPhrase, w.clone(repo, `reader-${++clones}`));
    },
  };
}
