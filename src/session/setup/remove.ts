import { lstat, readdir, readFile, rm, rmdir } from "node:fs/promises";
import { agentsFound, titleOf } from "../../agents/index.ts";
import type { Output } from "../../api/operations.ts";
import { nullIfMissing } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import { uninstallAgents } from "../agent/install.ts";
import type { Device } from "../core/device.ts";
import { type Check, check, fine } from "../health/check.ts";
import { writeAutosave } from "./autosave.ts";
import { oneAtATime, setupRecord, writeRecord } from "./record.ts";

/** Takes out every agent's hooks, and puts autosave back as it was before the first `setup`. No saved work is touched. */
export function removeSetup(device: Device, call: Call): Promise<Output<"removeSetup">> {
  return oneAtATime(async () => {
    const record = await setupRecord(device);
    const [agents, checks]: [string[], Check[]] = [[], []];
    for (const agent of agentsFound(call.env)) {
      const uninstall = async () => {
        const hadHooks = (await uninstallAgents([agent], call)).some(({ changed }) => changed.length > 0);
        if (hadHooks) agents.push(agent);
        return fine(hadHooks ? "its hooks are removed" : "it had no hooks");
      };
      checks.push(await check("hooks", uninstall, titleOf(agent)));
    }
    if (record) {
      const putBack = async () => {
        await writeAutosave(device, record.autosaveBefore);
        return fine(`${record.autosaveBefore ?? "off"}, as before`);
      };
      checks.push(await check("autosave", putBack));
    }
    const ok = checks.every(({ status }) => status !== "failed");
    // After a failure the record stays, so that the next try can finish.
    if (record && ok) {
      for (const path of record.created.toSorted((a, b) => b.length - a.length)) await removeIfEmpty(path);
      await writeRecord(device, null);
    }
    return { agents, autosave: device.settings.orDefaults(null).agents.autosave, ok, checks };
  });
}

/** Removes a file or a folder that `setup` made, unless the user or an agent has since put something into it. */
async function removeIfEmpty(path: string): Promise<void> {
  const stats = await lstat(path).catch(nullIfMissing);
  if (stats?.isDirectory() && (await readdir(path)).length === 0) await rmdir(path);
  else if (stats?.isFile() && /^\s*(\{\s*\}\s*)?$/.test(await readFile(path, "utf8"))) await rm(path);
}
