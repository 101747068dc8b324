import { explain } from "../../domain/errors.ts";
import { PROBES } from "../../store/contract/backend.ts";
import type { OpenStore } from "../../store/open.ts";
import { purge } from "../../store/purge.ts";
import { type Finding, fine, warning } from "./check.ts";

/**
 * Checks whether a delete really deletes, by what is left of the probes that have just been deleted. Returns null if the
 * store keeps nothing of them.
 */
export async function checkOldVersions({ oldVersions }: OpenStore): Promise<Finding | null> {
  if (!oldVersions) return null;
  try {
    const left = await oldVersions.list(PROBES);
    if (left.length === 0) return null;
    const { kept } = await purge(oldVersions, left);
    if (kept) throw kept.problem;
    return fine("it keeps old versions, which `erase` and `gc` delete too");
  } catch (error) {
    const { code, message, hint } = explain(error);
    return warning(
      `it ${code === "store-denied" ? "keeps" : "may keep"} old versions, which \`erase\` and \`gc\` cannot delete: ${message}`,
      hint,
    );
  }
}
