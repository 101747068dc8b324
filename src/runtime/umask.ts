// A process has one umask, and changing it would disturb other requests. So a new path is made without the bits that
// the shell's umask forbids, and is then given the bits that only the daemon's umask forbade.
import { chmodSync, mkdirSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { currentShell } from "./shell.ts";

export const OWN_UMASK = process.umask();

/** The current shell's umask. Null if it is the process's, which the kernel applies by itself. */
export function otherUmask(): number | null {
  const umask = currentShell()?.umask ?? OWN_UMASK;
  return umask === OWN_UMASK ? null : umask;
}

/** The mode to ask for when creating a path that is to have `mode` less `umask`. Call `finishMode` afterwards. */
export const creationMode = (mode: number, umask: number | null): number => mode & ~(umask ?? 0);

/** Gives a path that was just created with `creationMode` the bits that the process's own umask took from it. */
export function finishMode(path: string | Buffer, mode: number, umask: number | null): void {
  const missing = umask === null ? 0 : mode & ~umask & OWN_UMASK;
  if (missing === 0) return;
  try {
    chmodSync(path, (statSync(path).mode & 0o7777) | missing);
  } catch {
    // Some file systems have no modes. The path then has what any other program's would.
  }
}

/** Makes a directory and the missing ones above it, as `mkdir -p` does in the shell. Returns the first that it made. */
export function makeDirectories(path: string, umask = otherUmask()): string | undefined {
  const first = mkdirSync(path, { recursive: true, mode: creationMode(0o777, umask) });
  for (let made = path; first !== undefined && made.length >= first.length; made = dirname(made))
    finishMode(made, 0o777, umask);
  return first;
}

/** Returns the command line that runs `program` under the current shell's umask. */
export function underUmask(program: string, args: readonly string[]): [program: string, args: string[]] {
  const umask = otherUmask();
  if (umask === null) return [program, [...args]];
  return ["/bin/sh", ["-c", `umask ${umask.toString(8)} && exec "$@"`, "waymark", program, ...args]];
}
