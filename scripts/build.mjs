// Builds dist/: the command line, the daemon, the libraries and the web app. With --types, the SDK's declarations too.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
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
  "commander",
  "fast-diff",
  "hono",
  "lru-cache",
  "p-limit",
  "smol-toml",
  "yjs",
  "zod",
];
const { dependencies, peerDependencies } = JSON.parse(readFileSync("package.json", "utf8"));

const common = {
  bundle: true,
  platform: "node",
  target: "node20.19",
  outdir: "dist",
  logLevel: "warning",
  minifyWhitespace: true,
  minifySyntax: true,
  // Node prints the whole line of an uncaught error.
  lineLimit: 200,
  legalComments: "eof",
  external: Object.keys({ ...dependencies, ...peerDependencies }).filter((name) => !BUNDLED.includes(name)),
  define: { SOURCE_HASH: JSON.stringify(hash.digest("hex").slice(0, 12)) },
};

const libraries = { sdk: "src/api/index.ts", mcp: "src/mcp/index.ts", adk: "src/adk/index.ts" };

// Commander loads this module at once, and needs it only for a feature that is not used here.
const withoutChildProcess = {
  name: "commander-without-child-process",
  setup(bundler) {
    bundler.onResolve({ filter: /^node:child_process$/ }, ({ importer }) =>
      importer.includes("node_modules/commander/") ? { path: "unused", namespace: "unused" } : undefined,
    );
    bundler.onLoad({ filter: /^/, namespace: "unused" }, () => ({ contents: "" }));
  },
};

rmSync("dist", { recursive: true, force: true });
await Promise.all([
  // CommonJS, because Node starts it about 10 ms sooner than a module, and this runs at every agent's turn.
  build({
    ...common,
    entryPoints: { waymark: "src/cli/main.ts", "all-commands": "src/cli/all-commands.ts" },
    external: [...common.external, "./all-commands.cjs"],
    minifyIdentifiers: true,
    format: "cjs",
    outExtension: { ".js": ".cjs" },
    plugins: [withoutChildProcess],
    banner: { js: "#!/usr/bin/env node" },
    define: { ...common.define, "import.meta.dirname": "__dirname" },
  }),
  build({ ...common, entryPoints: { daemon: "daemon/main.ts" }, format: "esm" }),
  build({ ...common, entryPoints: libraries, format: "esm", splitting: true }),
  import("./build-web.mjs"),
]);

if (process.argv.includes("--types")) {
  execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "tsconfig.types.json"], {
    stdio: "inherit",
  });
}
