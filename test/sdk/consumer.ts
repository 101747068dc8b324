// A project that depends on Waymark, for running the docs' examples as their readers would.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";

export const ROOT = join(import.meta.dirname, "..", "..");
export const MANIFEST = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));

/** A page's `js` and `sh` blocks, by the file name in their first line. */
export function examplesIn(page) {
  const blocks = [...readFileSync(join(ROOT, "docs", page), "utf8").matchAll(/^```(?:js|sh)\n(.*?)^```$/gms)];
  return Object.fromEntries(blocks.map(([, code]) => [/^(?:\/\/|#) (\S+)\n/.exec(code)[1], code]));
}

/** Makes packages that are installed under `from` resolve in `project`. */
export function link(project, names, from = ROOT) {
  for (const name of names) {
    mkdirSync(dirname(join(project, "node_modules", name)), { recursive: true });
    symlinkSync(join(from, "node_modules", name), join(project, "node_modules", name));
  }
}

/** The current build as the package `waymark` of `project`, with only the dependencies that it declares. */
export function withBuild(project) {
  for (const name of ["package.json", "dist"])
    cpSync(join(ROOT, name), join(project, "node_modules", "waymark", name), { recursive: true });
  link(project, Object.keys(MANIFEST.dependencies));
  return project;
}

export async function exec(cwd, env, command, ...args) {
  const child = spawn(command, args, { cwd, env, stdio: ["ignore", "pipe", "pipe"] });
  const [out, err, [status, signal]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, "close"),
  ]);
  return { status, signal, stdout: Buffer.concat(out).toString(), stderr: Buffer.concat(err).toString() };
}

/** The command must succeed. Resolves to its standard output. */
export async function output(cwd, env, ...command) {
  const { status, stdout, stderr } = await exec(cwd, env, ...command);
  expect(status, `${command.join(" ")}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

export const TSC = [process.execPath, join(ROOT, "node_modules/typescript/bin/tsc")];
