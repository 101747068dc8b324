import { WaymarkError } from "../../domain/errors.ts";
import type { Device } from "../core/device.ts";
import { realPath } from "../state/paths.ts";

export function refuseHome(device: Device, root: string, allowed: boolean): void {
  const own = realPath(device.home);
  if (root === own || root.startsWith(`${own}/`)) {
    throw new WaymarkError(
      "bad-workspace",
      `${root} is in Waymark's own home folder`,
      "run this in your project's directory",
    );
  }
  const home = realPath(device.machine.home);
  if (allowed || !(root === home || root === "/" || home.startsWith(`${root}/`))) return;
  throw new WaymarkError(
    "home-directory",
    `${root} is or holds your home directory, with its keys and all else that is private`,
    "run this in a project's directory, or set `limits.allow-home = true` in config.toml",
  );
}
