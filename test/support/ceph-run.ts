// Vitest's global set-up. It only names a directory: the first test that asks for a bucket starts Ceph there.
import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const cephScript = fileURLToPath(new URL("../../infra/ceph-s3", import.meta.url));

export function setup(project) {
  const dir = mkdtempSync(join(tmpdir(), "wm-ceph-"));
  project.provide("cephDir", dir);
  const stop = () => {
    if (existsSync(join(dir, "cluster"))) execFileSync(cephScript, ["stop", join(dir, "cluster")]);
    rmSync(dir, { recursive: true, force: true });
  };
  // An interrupted run exits without its teardown.
  process.once("exit", stop);
  return stop;
}
