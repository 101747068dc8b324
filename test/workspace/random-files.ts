// Random things that people and scripts do to a work tree.
import { chmodSync, lstatSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { git } from "../support/world.ts";

const name = fc.constantFrom("a", "b", "c.txt", "d.log", "build", "日本 語", "q\"'\n", ":x", "win.bat");
const path = fc.array(name, { minLength: 1, maxLength: 3 }).map((names) => names.join("/"));
const directory = fc.oneof(fc.constant("."), name);
const content = fc.constantFrom("", "one\n", "two\n", "one\r\n", "mixed\r\nends\n", "\0binary\r\n");

const step = (kind, fields) => fc.record({ kind: fc.constant(kind), ...fields });

export const fileOperation = fc.oneof(
  { weight: 8, arbitrary: step("write", { path, content }) },
  { weight: 3, arbitrary: step("remove", { path }) },
  { weight: 3, arbitrary: step("rename", { path, to: path }) },
  step("chmod", { path, mode: fc.constantFrom(0o644, 0o755) }),
  step("symlink", { path, to: path }),
  step("mkdir", { path }),
  step("ignore", { directory, rules: fc.constantFrom("", "*.log\n", "build/\n", "*.log\n!a/d.log\n", "/b\n") }),
  step("exclude", { rules: fc.constantFrom("", "c.txt\n") }),
  step("track", { path }),
  step("untrack", { path }),
);

/** Clears the way for `path`, as `rm` and `mkdir -p` would, without ever following a symlink. */
function makeRoom(root, path) {
  let at = root;
  for (const part of dirname(path).split("/")) {
    at = join(at, part);
    if (lstatSync(at, { throwIfNoEntry: false })?.isDirectory()) continue;
    rmSync(at, { force: true });
    mkdirSync(at);
  }
  return join(root, path);
}

function exists(root, path) {
  const parent = dirname(path);
  const inDirectory = parent === "." || (exists(root, parent) && lstatSync(join(root, parent)).isDirectory());
  return inDirectory && lstatSync(join(root, path), { throwIfNoEntry: false }) !== undefined;
}

export function perform(root, operation) {
  const { kind, path, to } = operation;
  const at = path && join(root, path);
  const replace = (target) => {
    const place = makeRoom(root, target);
    if (!lstatSync(place, { throwIfNoEntry: false })?.isFile()) rmSync(place, { recursive: true, force: true });
    return place;
  };
  const tryGit = (...args) => {
    try {
      git(root, "--literal-pathspecs", ...args, "--", path);
    } catch {
      // Git refuses some paths, such as one beyond a symlink, and that is a step like any other.
    }
  };
  if (kind === "write") writeFileSync(replace(path), operation.content);
  else if (kind === "ignore") writeFileSync(replace(join(operation.directory, ".gitignore")), operation.rules);
  else if (kind === "exclude") writeFileSync(join(root, ".git/info/exclude"), operation.rules);
  else if (kind === "mkdir") makeRoom(root, `${path}/x`);
  else if (kind === "symlink") {
    rmSync(makeRoom(root, path), { recursive: true, force: true });
    symlinkSync(to, at);
  } else if (!exists(root, path)) return;
  else if (kind === "remove") rmSync(at, { recursive: true });
  else if (kind === "chmod" && lstatSync(at).isFile()) chmodSync(at, operation.mode);
  else if (kind === "track") tryGit("add", "-f");
  else if (kind === "untrack") tryGit("rm", "-rqf", "--cached");
  else if (kind === "rename" && !`${to}/`.startsWith(`${path}/`) && !`${path}/`.startsWith(`${to}/`)) {
    rmSync(makeRoom(root, to), { recursive: true, force: true });
    renameSync(at, join(root, to));
  }
}
