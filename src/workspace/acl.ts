// Node cannot read a POSIX access control list (ACL), so this uses `getfacl` and `setfacl` where they are installed.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import type { RepoPath } from "../git/objects/path.ts";

/** Runs one of the two programs in `cwd`. Null if it is not installed, or cannot be started. */
async function run(name: string, args: string[], cwd: string, paths: RepoPath[]) {
  const program = [`/usr/bin/${name}`, `/bin/${name}`].find((path) => existsSync(path));
  if (!program || process.platform !== "linux" || paths.length === 0) return null;
  try {
    const child = spawn(program, [...args, "-"], { cwd, env: {}, stdio: ["pipe", "pipe", "ignore"] });
    child.stdin.on("error", () => {}).end(paths.map((path) => `./${path}\n`).join(""), "latin1");
    const [output, [status]] = await Promise.all([child.stdout.toArray(), once(child, "close")]);
    return { text: Buffer.concat(output).toString("latin1"), succeeded: status === 0 };
  } catch {
    return null;
  }
}

/** The programs read one name from each line. */
const fitsOnLine = (path: RepoPath): boolean => !/[\n\r]/.test(path);

const unescaped = (name: string): RepoPath =>
  name.replace(/\\(\\|[0-7]{3})/g, (_, code: string) =>
    code === "\\" ? code : String.fromCharCode(Number.parseInt(code, 8)),
  );

/**
 * Reads the ACLs of paths under `root`, as entries with commas between them. A path that has only its mode gets an
 * empty string, and one that cannot be read is left out.
 */
export async function readAcls(root: string, paths: RepoPath[]): Promise<Map<RepoPath, string>> {
  const args = ["--numeric", "--no-effective", "--absolute-names"];
  const answer = await run("getfacl", args, root, paths.filter(fitsOnLine));
  const acls = new Map<RepoPath, string>();
  for (const block of answer?.text.split("\n\n") ?? []) {
    const [first = "", ...lines] = block.split("\n");
    const entries = lines.filter((line) => line !== "" && !line.startsWith("#"));
    if (first.startsWith("# file: ./"))
      acls.set(unescaped(first.slice("# file: ./".length)), entries.length > 3 ? entries.join(",") : "");
  }
  return acls;
}

/** Gives a path exactly this ACL, or none for an empty string. False if that failed. */
export async function writeAcl(root: string, path: RepoPath, acl: string): Promise<boolean> {
  const args = ["--remove-all", "--remove-default", ...(acl === "" ? [] : [`--set=${acl}`])];
  return (await run("setfacl", args, root, [path].filter(fitsOnLine)))?.succeeded ?? false;
}

/** Whether a new file or directory has `acl` once its mode is set, by inheriting from a directory with `above`. */
export function isInherited(acl: string, above: string, isDirectory: boolean): boolean {
  const defaults = above.split(",").filter((entry) => entry.startsWith("default:"));
  const inherited = [...defaults.map((entry) => entry.slice("default:".length)), ...(isDirectory ? defaults : [])];
  const beyondMode = (entries: string[]): string =>
    entries.filter((entry) => !/^(user|mask|other)::/.test(entry)).join(",");
  return beyondMode(acl.split(",")) === beyondMode(inherited);
}
