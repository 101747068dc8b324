import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { Script } from "node:vm";

/** A hash of the sources, filled in by the build. */
declare const SOURCE_HASH: string;

export type Require = (name: string) => unknown;

const NODE = `${process.version}-${process.platform}-${process.arch}`;
/** By then a daemon has answered its first request, and so compiled what every start needs. */
const KEEP_AFTER_MS = 5000;

const readIfThere = (path: string): Buffer | undefined => (existsSync(path) ? readFileSync(path) : undefined);

/** Writes the code that `script` has compiled so far to `path`, and removes that of other builds. It never fails. */
function keep(script: Script, path: string, name: string): void {
  const [folder, temporary] = [dirname(path), `${path}.${process.pid}.tmp`];
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    for (const other of readdirSync(folder))
      if (other.startsWith(`${name}.`) && (!other.includes(SOURCE_HASH) || other.startsWith(basename(path))))
        rmSync(join(folder, other), { force: true });
    // V8 does not check compiled code for damage, so the file must be whole on the disk before it has its name.
    writeFileSync(temporary, script.createCachedData(), { mode: 0o600, flush: true });
    renameSync(temporary, path);
  } catch {
    // Without the file, the next start only takes a little longer.
  }
}

/**
 * Runs a bundle from its compiled code, and returns its exports. The build compiles only for the Node that ran it, so
 * under another Node the first run compiles the source and keeps the result in the home folder's cache.
 */
export function runCompiled<Exports>(
  filename: string,
  home: () => string,
  require: Require,
  { mayKeep = true } = {},
): Exports {
  const name = basename(filename);
  const built = readIfThere(`${filename}.${NODE}`);
  // The build leaves only ASCII in it.
  const source = readFileSync(filename, "latin1");
  // V8 takes compiled code for any source of the same length, so the name must identify the source.
  const kept = built ? null : join(home(), "cache", "code", `${name}.${SOURCE_HASH}.${NODE}`);
  const cachedData = kept ? readIfThere(kept) : built;
  const script = new Script(source, { filename, cachedData });
  if (kept && !cachedData) {
    const { cachedDataVersionTag } = process.getBuiltinModule("node:v8");
    const flags = cachedDataVersionTag();
    // Only the daemon makes a home folder. It also changes V8's flags, and code kept after that would be refused.
    const isWanted = (): boolean =>
      existsSync(join(home(), "format")) && !existsSync(kept) && cachedDataVersionTag() === flags;
    const write = (): void => void (mayKeep && isWanted() && keep(script, kept, name));
    process.once("exit", write);
    setTimeout(write, KEEP_AFTER_MS).unref();
  }
  return script.runInThisContext()(require, dirname(filename));
}
