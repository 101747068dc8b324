// Loaded into a test's daemon through NODE_OPTIONS. While the file that WAYMARK_TEST_KILL names holds a number N,
// the daemon kills itself right after its Nth durable step, and renames the file to say so.
const fs = require("node:fs");
const { createRequire, syncBuiltinESMExports } = require("node:module");

const order = process.env.WAYMARK_TEST_KILL;
const { readFileSync, renameSync, fstatSync } = fs;
let [given, steps] = ["", 0];

function step() {
  try {
    const text = readFileSync(order, "utf8");
    if (text !== given) [given, steps] = [text, 0];
    if (++steps !== Number.parseInt(text, 10)) return;
    // This fails if the test has just withdrawn the order.
    renameSync(order, `${order}.done`);
  } catch {
    return;
  }
  process.kill(process.pid, "SIGKILL");
}

function count(owner, name, matters = () => true) {
  const original = owner[name];
  owner[name] = function counted(...args) {
    // The watcher's cookies and scratch files are emptied at start-up, so their fate is no step.
    const wanted =
      matters.apply(this, args) &&
      !/\/run\/|\/objects\/[^/]+\/tmp\//.test(String(name.startsWith("re") ? args[1] : args[0]));
    const result = original.apply(this, args);
    if (wanted && result instanceof Promise) return result.then((value) => [value, step()][0]);
    if (wanted) step();
    return result;
  };
}

if (process.argv[1]?.endsWith("daemon.js")) {
  for (const name of ["rename", "link", "unlink", "rm"]) count(fs.promises, name, (path) => fs.existsSync(path));
  for (const name of ["renameSync", "linkSync", "unlinkSync", "rmdirSync", "symlinkSync", "writeFileSync"])
    count(fs, name);
  count(createRequire(process.argv[1])("level").Level.prototype, "_batch");
  const { open } = fs.promises;
  fs.promises.open = async (...args) => {
    const handle = await open(...args);
    // To a killed process, flushing a directory changes nothing that the rename before it did not.
    count(handle, "sync", () => fstatSync(handle.fd).isFile());
    return handle;
  };
  syncBuiltinESMExports();
}
