// Loaded into a test's daemon through NODE_OPTIONS. Before the daemon sets the mode of a temporary file in a workspace,
// this appends the mode that the file has had so far to the file that WAYMARK_TEST_MODES names.
const fs = require("node:fs");
const { syncBuiltinESMExports } = require("node:module");

const { chmodSync } = fs;
fs.chmodSync = (path, mode) => {
  if (/\.waymark-\w+\.tmp$/.test(path))
    fs.appendFileSync(process.env.WAYMARK_TEST_MODES, `${(fs.statSync(path).mode & 0o777).toString(8)}\n`);
  chmodSync(path, mode);
};
syncBuiltinESMExports();
