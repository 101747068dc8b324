import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, mkdtempSync } from "node:fs";
import { join } from "node:path";
import { ObjectStore } from "../../src/git/objects/object-store.ts";
import { Git } from "../../src/git/process/git.ts";
import { Repository } from "../../src/git/repository/repository.ts";
import { seed } from "../../src/git/repository/seed.ts";
import { unattended } from "../../src/runtime/call.ts";
import { systemClock } from "../../src/runtime/clock.ts";
import { Layout } from "../../src/workspace/layout.ts";
import { NO_OVERRIDES } from "../../src/workspace/scopes.ts";
import { WatchQueue } from "../../src/workspace/watch-queue.ts";
import { WorkDirectory } from "../../src/workspace/work-directory.ts";
import { commit, git } from "../support/world.ts";

const limits = { maxFileSize: 2 ** 26, maxNewBytes: 2 ** 31, maxNewFiles: 200_000 };

/** A repository with one commit, and a watched `WorkDirectory` on it. Call `close` afterwards. */
export async function rig(parent, files) {
  const base = mkdtempSync(join(parent, "rig-"));
  const root = join(base, "work");
  mkdirSync(root);
  git(root, "init", "-q");
  const head = commit(root, files);
  const runner = new Git(process.env);
  const store = await ObjectStore.open(runner, join(base, "objects"), "sha1");
  await seed(store, await Repository.at(runner, root), [{ commit: head, from: null }]);
  const queue = new WatchQueue(join(base, "cookies"));
  const options = { root, git: runner, store, clock: systemClock, queue, excluded: () => [], onEvent() {} };
  const directory = new WorkDirectory(options);
  const anchor = await store.treeOf(head);
  const ground = { anchor, found: await directory.lineEndMismatches(anchor) };

  const self = {
    root,
    store,
    directory,
    saved: { files: anchor, raw: store.emptyTree },
    basis: (contents = self.saved) => ({
      baseline: new Layout(store, contents, ground),
      overrides: NO_OVERRIDES,
      limits,
    }),
    /** As the daemon does it: a snapshot, and afterwards a new watcher if that one gave up. */
    async snapshot() {
      const snapshot = await directory.snapshot(self.basis(), unattended);
      if (!directory.watching) await directory.watch(self.basis(), unattended);
      return snapshot;
    },
    /** What a daemon that has just started would see. */
    async scan() {
      const fresh = new WorkDirectory(options);
      return fresh.snapshot(self.basis(), unattended).finally(() => fresh.close());
    },
    /** The tree that git would make, from a copy of the repository's index. */
    gitAddAll() {
      const env = { ...process.env, GIT_INDEX_FILE: join(base, "index") };
      copyFileSync(join(root, ".git/index"), env.GIT_INDEX_FILE);
      // The copy is newer than every file, so git would trust times that it knows to be too coarse.
      execFileSync("touch", ["-r", join(root, ".git/index"), env.GIT_INDEX_FILE]);
      execFileSync("git", ["add", "-A"], { cwd: root, env, stdio: "pipe" });
      return execFileSync("git", ["write-tree"], { cwd: root, env }).toString().trim();
    },
    move: (from, to, secure) =>
      directory.write(self.basis(from), { to: new Layout(store, to, ground), secure }, unattended),
    close() {
      directory.close();
      queue.close();
      store.close();
    },
  };
  await self.snapshot();
  return self;
}
