import { readdirSync, readFileSync } from "node:fs";

/** How many directories a process watches through inotify. */
export function watchesOf(pid) {
  const count = (descriptor) => {
    try {
      return readFileSync(`/proc/${pid}/fdinfo/${descriptor}`, "utf8").split("inotify wd:").length - 1;
    } catch {
      return 0;
    }
  };
  return readdirSync(`/proc/${pid}/fdinfo`).reduce((sum, descriptor) => sum + count(descriptor), 0);
}
