/**
 * A failure that the user can act on. `code` is stable and kebab-case, `message` names the cause,
 * and `hint` names the next step.
 */
export class WaymarkError extends Error {
  override readonly name = "WaymarkError";
  readonly code: string;
  readonly hint: string;

  constructor(code: string, message: string, hint: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
    this.hint = hint;
  }
}

/** The `code` of a system error (`ENOENT`) or of a `WaymarkError`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Whether a file system call failed because the path, or a directory on the way to it, is not there. */
export function isMissing(error: unknown): boolean {
  const code = codeOf(error);
  return code === "ENOENT" || code === "ENOTDIR";
}

/** For `.catch()`: a missing path becomes null. */
export function nullIfMissing(error: unknown): null {
  if (isMissing(error)) return null;
  throw error;
}

export function newerFormat(what: string, version: number): WaymarkError {
  return new WaymarkError(
    "newer-format",
    `${what} has format version ${version}, which is newer than this Waymark can read`,
    "upgrade Waymark on this device; nothing was changed",
  );
}

/** How Node and git report a folder that macOS's privacy settings close to the daemon, whatever its mode. */
const CLOSED_BY_MACOS =
  /operation not permitted, \w+ '\/(Volumes|Users\/[^/]+\/(Desktop|Documents|Downloads|Library))\b|working directory: Operation not permitted/;

/** Turns any thrown value into a `WaymarkError`, with a code and a hint. */
export function explain(error: unknown): WaymarkError {
  if (error instanceof WaymarkError) return error;
  const code = codeOf(error);
  const message = messageOf(error);
  const wrap = (as: string, hint: string): WaymarkError => new WaymarkError(as, message, hint, { cause: error });
  if (
    code === "ENOSPC" ||
    code === "EDQUOT" ||
    /no space left on device|out of diskspace|disk quota exceeded/i.test(message)
  ) {
    return wrap("disk-full", "free some disk space and try again; everything saved so far is intact");
  }
  if (CLOSED_BY_MACOS.test(message)) {
    const hint = "give `node` Full Disk Access in System Settings and run `waymark daemon stop`, or use another folder";
    return wrap("permission-denied", hint);
  }
  if (code === "EACCES" || code === "EPERM" || code === "EROFS") {
    return wrap("permission-denied", "fix the permissions of that path and try again");
  }
  if (error instanceof Error && error.name === "AbortError") return wrap("cancelled", "run the command again");
  return wrap("internal", "try again; if it keeps failing, the daemon's log (`waymark daemon status`) says more");
}
