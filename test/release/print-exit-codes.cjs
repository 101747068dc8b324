// Usage: node print-exit-codes.cjs CLI CODE...
// Runs the command line once for each error code, against a stand-in daemon that fails with that code, and writes
// the exit codes as JSON to descriptor 3. All runs share this process, since one process each would take too long.
const { mkdirSync, writeFileSync } = require("node:fs");
const { createServer } = require("node:http");
const { dirname, join } = require("node:path");

const [cli, ...codes] = process.argv.slice(2);
const exits = {};
let code;
let printed;

const socket = join(process.env.WAYMARK_HOME, "run", "daemon.sock");
mkdirSync(dirname(socket), { recursive: true, mode: 0o700 });
const server = createServer((request, response) => {
  response.setHeader("content-type", "application/x-ndjson");
  const line = `${JSON.stringify({ error: { code, message: "it failed", hint: "try again" } })}\n`;
  request.resume().on("end", () => response.end(line));
});
server.listen(socket).unref();

process.stdout.write = (text) => {
  printed += text;
  return true;
};
process.stdout.setMaxListeners(0);

// Node has nothing left to do each time that a run has ended.
process.on("beforeExit", () => {
  if (code && JSON.parse(printed).error.code === code) exits[code] = process.exitCode ?? 0;
  [code, printed, process.exitCode] = [codes.shift(), "", 0];
  if (!code) return writeFileSync(3, JSON.stringify(exits));
  for (const file of Object.keys(require.cache)) if (file.startsWith(dirname(cli))) delete require.cache[file];
  process.argv = [process.execPath, cli, "--json", "spaces"];
  setImmediate(() => require(cli));
});
