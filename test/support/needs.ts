import { spawnSync } from "node:child_process";

export const onPath = (program) => spawnSync("sh", ["-c", 'command -v "$1"', "sh", program]).status === 0;

/**
 * Skips the test, saying why, when something optional is missing. Where everything is meant to be
 * installed (WAYMARK_TEST_NO_SKIP, set by .ci/run) it fails instead.
 */
export function needs(context, present, reason) {
  if (present) return;
  if (process.env.WAYMARK_TEST_NO_SKIP) throw new Error(`this test may not be skipped here: ${reason}`);
  process.stderr.write(`skipped "${context.task.name}": ${reason}\n`);
  context.skip(reason);
}
