import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Script } from "node:vm";

/**
 * Runs a bundle that the build has compiled, and returns its exports. Another Node than the build's finds no compiled
 * code, and compiles the source.
 */
export function runCompiled<Exports>(directory: string, name: string, require: NodeJS.Require): Exports {
  const filename = join(directory, name);
  const compiled = `${filename}.${process.version}-${process.platform}-${process.arch}`;
  const cachedData = existsSync(compiled) ? readFileSync(compiled) : undefined;
  return new Script(readFileSync(filename, "utf8"), { filename, cachedData }).runInThisContext()(require, directory);
}
