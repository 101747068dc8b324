import { existsSync, readFileSync, statfsSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { KeyFile, keyFileIn } from "../../config/key-file.ts";
import type { Git } from "../../git/process/git.ts";
import { unattended } from "../../runtime/call.ts";
import { decodeJson } from "../../text/json.ts";
import { formatBytes } from "../../text/sizes.ts";
import { inotifyLimit } from "../../workspace/watch-queue.ts";
import { SettingsFiles } from "../state/settings-files.ts";
import { type Check, check, type Finding, failed, fine, warning } from "./check.ts";

const TOO_LITTLE = 16 * 2 ** 20;
const LITTLE = 2 ** 30;
/** Fewer inotify watches than this get a warning. A tree the size of Linux's takes 5,000, and editors need some too. */
const FEW_WATCHES = 16_384;

/** The checks that need no running daemon. */
export function machineChecks(home: string, git: Git): Promise<Check[]> {
  const settings = new SettingsFiles(home);
  return Promise.all([
    check("git", async () => fine(`version ${await git.checkVersion()}`)),
    check("settings", () => checkSettings(settings, null) ?? fine(`no fault in ${join(home, "config.toml")}`)),
    check("key", () => checkKey(home, settings.orDefaults(null).device.keyring)),
    check("disk", () => checkDisk(home)),
    check("watcher", checkWatcher),
  ]);
}

/** Returns a warning about unknown names in the settings, or null if there are none. Throws if a file is broken. */
export function checkSettings(files: SettingsFiles, root: string | null): Finding | null {
  const warnings: string[] = [];
  files.at(root, { ...unattended, warn: (text) => warnings.push(text) });
  const own = warnings.filter((text) => root === null || text.startsWith(join(root, ".waymark.toml")));
  return own.length > 0 ? warning(own.join("; "), "correct the name, or take the line out") : null;
}

function checkKey(home: string, wantsKeyring: boolean): Finding {
  const path = keyFileIn(home);
  if (!existsSync(path) && !existsSync(join(home, "format"))) return fine("there is none yet; the daemon makes it");
  const key = existsSync(path) ? decodeJson(KeyFile, readFileSync(path)) : null;
  if (!key) return failed(`${path} is missing or damaged`, "put it back from a backup, or use `waymark recover`");
  for (const [place, mode] of [
    [path, "600"],
    [dirname(path), "700"],
  ] as const) {
    if ((statSync(place).mode & 0o077) !== 0)
      return failed(
        `other users have access to ${place}`,
        `run \`chmod ${mode}\` on it; revoke this device if they may have read it`,
      );
  }
  if ("keyring" in key) return fine("in the system keyring");
  if (!wantsKeyring) return fine(`in ${path}, which only you can read`);
  return warning(
    `\`device.keyring\` is set, but the key is still in ${path}`,
    "unlock the keyring (on Linux, install secret-tool too), and run `waymark daemon stop`",
  );
}

export function checkDisk(path: string): Finding {
  let nearest = path;
  while (!existsSync(nearest)) nearest = dirname(nearest);
  const { bavail, bsize, files, ffree } = statfsSync(nearest);
  const free = bavail * bsize;
  const hint = "free some space; `waymark gc` frees what Waymark no longer needs";
  if (files > 0 && ffree === 0) return failed(`the disk of ${path} has no inodes left`, hint);
  const detail = `${formatBytes(free)} free for ${path}`;
  return free < TOO_LITTLE ? failed(detail, hint) : free < LITTLE ? warning(detail, hint) : fine(detail);
}

function checkWatcher(): Finding {
  const [watches, queue] = [inotifyLimit("max_user_watches"), inotifyLimit("max_queued_events")];
  if (watches === null || queue === null) return fine("this system has no inotify, so each save scans the workspace");
  const detail = `room for ${watches.toLocaleString("en")} directories and ${queue.toLocaleString("en")} queued events`;
  return watches < FEW_WATCHES ? warning(detail, "raise `fs.inotify.max_user_watches` with sysctl") : fine(detail);
}
