// Loaded into a test's daemon through NODE_OPTIONS. While the file that WAYMARK_TEST_KILL names holds a number N,
// the daemon kills itself right after its Nth durable step, and renames the file to say so. That then lists the steps.
const childProcess = require("node:child_process");
const fs = require("node:fs");
const { createRequire, syncBuiltinESMExports } = require("node:module");

/** The git commands that leave something on the disk. */
const WRITING = ["fetch", "pack-objects", "read-tree", "update-index", "update-ref"];

/** Nothing reads the watcher's cookies, the daemon's log, scratch files or a store's probes after a crash, so their fate is no step. */
const SCRATCH = /\/run\/|\/logs\/|\/objects\/[^/]+\/tmp\/|\/\.tmp\/|\/probe\//;

const order = process.env.WAYMARK_TEST_KILL;
const { readFileSync, renameSync, fstatSync, openSync, writeSync } = fs;
let [given, steps] = ["", []];

function step(what) {
  try {
    const text = readFileSync(order, "utf8");
    if (text !== given) [given, steps] = [text, []];
    if (steps.push(what) !== Number.parseInt(text, 10)) return;
    // This fails if the test has just withdrawn the order.
    renameSync(order, `${order}.done`);
    writeSync(openSync(`${order}.done`, "w"), steps.join("\n"));
  } catch {
    return;
  }
  process.kill(process.pid, "SIGKILL");
}

function count(owner, name, matters = () => true) {
  const original = owner[name];
  owner[name] = function counted(...args) {
    const wanted = matters.apply(this, args) && !SCRATCH.test(String(/^(rename|link)/.test(name) ? args[1] : args[0]));
    const subject = name === "_write" ? this.noted : args[0];
    const result = original.apply(this, args);
    if (wanted && result instanceof Promise) return result.then((value) => [value, step(`${name} ${subject}`)][0]);
    if (wanted) step(`${name} ${subject}`);
    return result;
  };
}

if (process.argv[1]?.endsWith("daemon.js")) {
  for (const name of ["rename", "link", "unlink", "rm"]) count(fs.promises, name, (path) => fs.existsSync(path));
  for (const name of ["renameSync", "linkSync", "unlinkSync", "rmdirSync", "symlinkSync", "writeFileSync"])
    count(fs, name);
  const { prototype: level } = createRequire(process.argv[1])("level").Level;
  const { _chainedBatch } = level;
  level._chainedBatch = function chained() {
    const batch = Object.assign(_chainedBatch.call(this), { noted: [] });
    for (const type of ["put", "del"]) {
      const original = batch[`_${type}`];
      batch[`_${type}`] = (key, ...rest) => {
        batch.noted.push(`${type} ${key}`);
        return original.call(batch, key, ...rest);
      };
    }
    count(batch, "_write");
    return batch;
  };
  const { spawn } = childProcess;
  childProcess.spawn = (command, args, options) => {
    const child = spawn(command, args, options);
    if (args?.some?.((arg) => WRITING.includes(arg)) && !args.includes("--stdout"))
      child.once("exit", () => step(args.join(" ")));
    return child;
  };
  const { open } = fs.promises;
  fs.promises.open = async (...args) => {
    const handle = await open(...args);
    // To a killed process, flushing a directory changes nothing that the rename before it did not.
    count(handle, "sync", () => fstatSync(handle.fd).isFile() && !SCRATCH.test(String(args[0])));
    return handle;
  };
  syncBuiltinESMExports();
}
