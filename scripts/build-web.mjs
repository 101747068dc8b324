// Bundles the web app into dist/web: one page, and files with hashed names that are served under /assets.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join, posix } from "node:path";
import { build } from "esbuild";

const OUT = "dist/web";

// The folders of src/web by level, the lowest first. A folder may import only from lower levels. The files directly in
// src/web may import any folder, and no folder may import them.
const LEVELS = [
  ["browser", "styles"],
  ["client"],
  ["components"],
  ["session", "devices", "search"],
  ["graph", "diff", "conversation"],
  ["update", "recording"],
  ["history"],
  ["session-page"],
  ["shell"],
];

/** Returns the folder of src/web that holds `path`, which is relative to src/web, and that folder's level. */
function locate(path) {
  const folder = posix.dirname(path);
  const level = folder === "." ? LEVELS.length : LEVELS.findIndex((names) => names.includes(folder));
  if (level < 0) throw new Error(`give src/web/${folder} a level in scripts/build-web.mjs`);
  return { folder, level };
}

/**
 * Throws if an import breaks `LEVELS`. It reads the sources itself, because dependency-cruiser cannot parse JSX and
 * esbuild's metafile omits imports of types.
 */
function checkLevels() {
  for (const file of readdirSync("src/web", { recursive: true }).filter((name) => /\.tsx?$/.test(name))) {
    const from = locate(file);
    const source = readFileSync(join("src/web", file), "utf8");
    for (const [, specifier] of source.matchAll(/\b(?:from |import |import\()"(\.[^"]*)"/g)) {
      const target = posix.join(from.folder, specifier);
      if (target.startsWith("../")) continue;
      const to = locate(target);
      if (to.folder !== from.folder && to.level >= from.level)
        throw new Error(`src/web/${file} may not import ${target}, which is not on a lower level`);
    }
  }
}

checkLevels();

const { metafile } = await build({
  entryPoints: { app: "src/web/main.tsx", icon: "src/web/icon.svg" },
  outdir: OUT,
  publicPath: "/assets",
  entryNames: "[name]-[hash]",
  bundle: true,
  splitting: true,
  minify: true,
  format: "esm",
  target: ["chrome123", "firefox125", "safari17.5"],
  loader: { ".woff2": "file", ".svg": "copy" },
  legalComments: "none",
  metafile: true,
  logLevel: "warning",
});

const [stray] = Object.keys(metafile.inputs).filter((path) =>
  /^(daemon\/|src\/(?!(web|text|runtime|domain)\/))/.test(path),
);
if (stray) throw new Error(`the web app may import only types from ${stray}`);

const built = Object.keys(metafile.outputs).map((path) => basename(path));
const page = readFileSync("src/web/index.html", "utf8").replace(
  /\/assets\/(\w+)(\.\w+)/g,
  (_, name, extension) => `/assets/${built.find((file) => file.startsWith(`${name}-`) && file.endsWith(extension))}`,
);
writeFileSync(join(OUT, "index.html"), page);

// The bundle holds other people's code and fonts, so their licences travel with it.
const packages = Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []);
const licences = [...new Set(packages)].sort().map((folder) => {
  const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
  const { name, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  return `== ${name} ==\n\n${file ? readFileSync(join(folder, file), "utf8") : license}`;
});
writeFileSync(join(OUT, "licences.txt"), licences.join("\n\n"));
