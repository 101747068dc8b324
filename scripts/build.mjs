// Builds dist/: the command line, the daemon, the libraries and the web app. With --types, the SDK's declarations too.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import { build } from "esbuild";

process.chdir(join(import.meta.dirname, ".."));

const hash = createHash("sha256");
for (const folder of ["src", "daemon"]) {
  for (const name of readdirSync(folder, { recursive: true }).sort()) {
    if (/\.\w+$/.test(name)) hash.update(name).update(readFileSync(join(folder, name)));
  }
}

// Only what the daemon needs in order to start is bundled, as one file loads several times faster than hundreds.
// Everything else, native modules included, is loaded from node_modules.
const BUNDLED = [
  "@hono/node-server",
  "@scure/bip39",
  "commander",
  "fast-diff",
  "hono",
  "jsonc-parser",
  "lru-cache",
  "p-limit",
  "smol-toml",
  "yjs",
  "zod",
];
const { dependencies, peerDependencies } = JSON.parse(readFileSync("package.json", "utf8"));

// Compiled code is kept under this hash, so it must change with the bundled packages and with this script too.
for (const name of ["package-lock.json", "scripts/build.mjs"]) hash.update(readFileSync(name));
const sourceHash = hash.digest("hex").slice(0, 12);

const common = {
  bundle: true,
  platform: "node",
  target: "node20.19",
  outdir: "dist",
  logLevel: "warning",
  minifyWhitespace: true,
  minifySyntax: true,
  // Keep lines short, because Node prints the whole line of an uncaught error.
  lineLimit: 200,
  // This package's default entry loads its files in a way that cannot be bundled.
  alias: { "jsonc-parser": "jsonc-parser/lib/esm/main.js" },
  legalComments: "eof",
  external: Object.keys({ ...dependencies, ...peerDependencies }).filter((name) => !BUNDLED.includes(name)),
  define: { SOURCE_HASH: JSON.stringify(sourceHash) },
};

const libraries = { sdk: "src/api/index.ts", mcp: "src/mcp/index.ts", adk: "src/adk/index.ts" };

/** Gives `dependency` a stand-in for a module of Node's that it loads at once, for a feature that Waymark does not use. */
const without = (module, dependency, contents) => ({
  name: `${dependency}-without-${module}`,
  setup(bundler) {
    bundler.onResolve({ filter: new RegExp(`^node:${module}$`) }, ({ importer }) =>
      importer.includes(`node_modules/${dependency}/`) ? { path: module, namespace: module } : undefined,
    );
    bundler.onLoad({ filter: /^/, namespace: module }, () => ({ contents }));
  },
});
const withoutChildProcess = without("child_process", "commander", "");
const withoutHttp2 = without(
  "http2",
  "@hono/node-server",
  "export class Http2ServerRequest {}; export const constants = {};",
);

// Takes out the wait for libsodium, which daemon/main.ts has done before it loads the compiled bundle.
const withSodiumReady = {
  name: "sodium-is-ready",
  setup(bundler) {
    bundler.onLoad({ filter: /src\/crypto\/sodium\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replace("await portable.ready;", ""),
      loader: "ts",
    }));
  },
};

// CommonJS, because Node starts it about 10 ms sooner than a module, and this runs at every agent's turn.
const commandLine = {
  ...common,
  minifyIdentifiers: true,
  format: "cjs",
  plugins: [withoutChildProcess],
  define: { ...common.define, "import.meta.dirname": "__dirname" },
};

/**
 * Bundles `entry` as one function of `require` and `__dirname`, and writes V8's compiled code for all of it beside it.
 */
async function buildCompiled(entry, filename, options = {}) {
  await build({
    ...commandLine,
    ...options,
    entryPoints: { [basename(filename, ".js")]: entry },
    banner: { js: '(function (require, __dirname) { "use strict"; const module = {};' },
    footer: { js: "return module.exports; })" },
  });
  // One wider character in a regular expression would double the memory that the source takes.
  const escaped = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  const source = readFileSync(filename, "utf8").replace(/[\x80-\uffff]/g, escaped);
  writeFileSync(filename, source);
  setFlagsFromString("--no-lazy");
  const script = new Script(source, { filename });
  // Restore the flag first: V8 marks compiled code with its flags, and accepts it only under the same ones.
  setFlagsFromString("--lazy");
  writeFileSync(`${filename}.${process.version}-${process.platform}-${process.arch}`, script.createCachedData());
}

rmSync("dist", { recursive: true, force: true });
await Promise.all([
  build({
    ...commandLine,
    entryPoints: { waymark: "src/cli/main.ts", "all-commands": "src/cli/all-commands.ts" },
    external: [...common.external, "./all-commands.cjs"],
    outExtension: { ".js": ".cjs" },
  }),
  build({
    ...commandLine,
    entryPoints: { "hook-in-agent": "src/cli/hooks/in-agent.ts" },
    outExtension: { ".js": ".cjs" },
  }),
  buildCompiled("src/cli/frequent-commands.ts", "dist/frequent-commands.js"),
  buildCompiled("daemon/run.ts", "dist/daemon-code.js", {
    // The daemon's log names the functions in a failure's stack.
    minifyIdentifiers: false,
    supported: { "dynamic-import": false },
    plugins: [withSodiumReady, withoutHttp2],
  }),
  build({ ...common, entryPoints: { daemon: "daemon/main.ts", worker: "daemon/worker.ts" }, format: "esm" }),
  build({
    ...commandLine,
    entryPoints: ["daemon/search-writer.ts", "daemon/search-reader.ts"],
    outExtension: { ".js": ".cjs" },
    supported: { "dynamic-import": false },
  }),
  build({ ...common, entryPoints: libraries, format: "esm", splitting: true }),
  import("./build-web.mjs"),
]);

const relayFile = (name) => readFileSync(`src/cli/relay/${name}`, "utf8");
for (const name of ["hook.pl", "command.pl"])
  writeFileSync(`dist/${name}`, `${relayFile("daemon.pl").replace("SOURCE_HASH", sourceHash)}\n${relayFile(name)}`);

// To the shell, `":" //` is a command that does nothing. To Node it is a string, and the start of a comment.
const launcher = relayFile("launcher.sh")
  .replace(/^(#.*)?\n/gm, "")
  .replace(/^(?=.)/gm, '":" //; ');
writeFileSync("dist/waymark.cjs", `#!/bin/sh\n${launcher}${readFileSync("dist/waymark.cjs", "utf8")}`);
chmodSync("dist/waymark.cjs", 0o755);

if (process.argv.includes("--types")) {
  execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "tsconfig.types.json"], {
    stdio: "inherit",
  });
}
