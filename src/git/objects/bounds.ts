import { WaymarkError } from "../../domain/errors.ts";
import { formatBytes } from "../../text/sizes.ts";

/** How far one pack, or one tree, from another device may expand. */
export interface Bounds {
  bytes: number;
  paths: number;
  /** The time limit for one clone or fetch from a git remote that another device recorded. */
  seconds: number;
}

export function overBound(what: string, kind: "bytes" | "paths", bounds: Bounds): WaymarkError {
  const most = kind === "bytes" ? formatBytes(bounds.bytes) : `${bounds.paths.toLocaleString("en")} paths`;
  return new WaymarkError(
    "too-large-to-receive",
    `${what} more than ${most}`,
    `nothing was written; if you trust it, raise \`limits.max-received-${kind}\` in config.toml`,
  );
}
