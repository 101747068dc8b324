// File systems that only a test's own daemon sees. They vanish with its mount namespace.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { onTestFinished } from "vitest";
import { needs } from "../support/needs.ts";

/**
 * Runs the shell command `mount`, which mounts `point`, in a new namespace. Afterwards every command of `device`
 * runs in there. Resolves to the path by which the test reaches the mount.
 */
export async function mountFor(context, device, point, mount) {
  needs(context, spawnSync("unshare", ["-m", "true"]).status === 0, "this user may not make a mount namespace");
  const script = `${mount} || exit; echo mounted; read end; umount -l "$0"`;
  const holder = spawn("unshare", ["-m", "sh", "-c", script, point], { stdio: ["pipe", "pipe", "ignore"] });
  const closed = once(holder, "exit");
  const mounted = await Promise.race([once(holder.stdout, "data"), closed.then(() => null)]);
  needs(context, mounted !== null, `this machine does not allow: ${mount}`);
  const enter = ["-t", String(holder.pid), "-m"];
  const outside = device.start;
  device.start = (cwd, ...args) =>
    spawn("nsenter", [...enter, process.execPath, device.cli, "-C", cwd, ...args], { env: device.env });
  onTestFinished(async () => {
    await device.stop();
    device.start = outside;
    holder.stdin.end();
    await closed;
  });
  return {
    path: `/proc/${holder.pid}/root${point}`,
    run: (...command) => execFileSync("nsenter", [...enter, ...command]),
  };
}
