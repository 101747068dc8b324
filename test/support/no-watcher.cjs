// Preloaded into every device's processes when WAYMARK_TEST_NO_WATCHER is set. It hides the kernel's inotify settings,
// so that the daemon finds no watcher and scans at each snapshot, as it does on macOS.
const fs = require("node:fs");

const { readFileSync } = fs;
fs.readFileSync = (path, ...rest) =>
  readFileSync(String(path).startsWith("/proc/sys/fs/inotify/") ? "/proc/no-inotify" : path, ...rest);
