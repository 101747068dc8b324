// A small real repository to work in, and what a process has used.
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { git } from "./rig.ts";

const TOP = join(import.meta.dirname, "..", "..");
/** A handful of files at several depths, which take turns to be edited. */
export const EDITED = ["README.md", "docs/format.md", "src/domain/errors.ts", "src/sync/pull.ts", "daemon/main.ts"];

/** A clone of this project. All clones under `scratch` have one remote, which does not move. */
export function project(scratch, name) {
  if (!existsSync(join(scratch, "project.git"))) {
    git(scratch, "init", "-q", "--bare", "-b", "main", "project.git");
    git(scratch, "-C", "project.git", "fetch", "-q", "--update-shallow", TOP, "HEAD:main");
  }
  git(scratch, "clone", "-q", "project.git", name);
  return join(scratch, name);
}

/** Adds a line to one file. */
export const editStep = (root, n) => appendFileSync(join(root, EDITED[n % EDITED.length]), `// step ${n}\n`);

export async function saveSteps(api, root, from, to) {
  for (let n = from; n < to; n++) {
    editStep(root, n);
    await api.save({ title: `Step ${n}`, description: `What happened in step ${n}, and why it was worth keeping.` });
  }
}

/** Milliseconds on a processor, with those of the children that have ended. */
export function cpuOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  return 10 * fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0);
}

/** Resident memory in MB: `VmRSS` now, or `VmHWM` at its highest. */
export function memoryOf(pid, field) {
  const [, kibibytes] = new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"));
  return Math.round((kibibytes * 1024) / 1e6);
}

/** At AWS's prices for S3 Standard, where a LIST costs as much as a PUT. */
export const dollars = ({ gets, puts = 0, lists }) => (gets * 0.0004 + (puts + lists) * 0.005) / 1000;

/** Sorts the requests that a proxy has seen by how they are billed. */
export function billed(requests) {
  const lists = requests.filter(({ url }) => url.includes("list-type=")).length;
  const puts = requests.filter(({ method }) => method === "PUT").length;
  return { gets: requests.length - lists - puts, puts, lists };
}
