// Bundles the web app into dist/web: one page, and files with hashed names that are served under /assets. It
// also builds dist/page.html, the start of every page that `export --html` writes.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join, posix } from "node:path";
import { build } from "esbuild";

const OUT = "dist/web";
const LARGEST_PAGE = 1_500_000;

// The folders of src/web by level, the lowest first. A folder may import only from lower levels. The files directly in
// src/web may import any folder, and no folder may import them.
const LEVELS = [
  ["browser", "styles"],
  ["client"],
  ["components"],
  ["session", "devices", "search"],
  ["graph", "diff"],
  ["conversation"],
  ["update", "recording", "review"],
  ["history"],
  ["session-page"],
  ["shell"],
  ["page"],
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

/** Bundles one of the two entry points, and throws if that takes in code of the engine. */
async function bundle(isExportedPage, options) {
  const result = await build({
    outdir: OUT,
    bundle: true,
    minify: true,
    target: ["chrome123", "firefox125", "safari17.5"],
    define: { IS_EXPORTED_PAGE: String(isExportedPage) },
    legalComments: "none",
    metafile: true,
    logLevel: "warning",
    ...options,
  });
  const [stray] = Object.keys(result.metafile.inputs).filter((path) =>
    /^(daemon\/|src\/(?!(web|text|runtime|domain)\/))/.test(path),
  );
  if (stray) throw new Error(`the web app may import only types from ${stray}`);
  return result;
}

/** A bundle holds other people's code and fonts, so their licences travel with it. */
function licencesOf({ inputs }) {
  const packages = Object.keys(inputs).flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []);
  const licences = [...new Set(packages)].sort().map((folder) => {
    const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
    const { name, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    return `== ${name} ==\n\n${file ? readFileSync(join(folder, file), "utf8") : license}`;
  });
  return licences.join("\n\n");
}

async function buildApp() {
  const { metafile } = await bundle(false, {
    entryPoints: { app: "src/web/main.tsx", icon: "src/web/icon.svg" },
    publicPath: "/assets",
    entryNames: "[name]-[hash]",
    splitting: true,
    format: "esm",
    loader: { ".woff2": "file", ".svg": "copy" },
  });
  const built = Object.keys(metafile.outputs).map((path) => basename(path));
  const page = readFileSync("src/web/index.html", "utf8").replace(
    /\/assets\/(\w+)(\.\w+)/g,
    (_, name, extension) => `/assets/${built.find((file) => file.startsWith(`${name}-`) && file.endsWith(extension))}`,
  );
  writeFileSync(join(OUT, "index.html"), page);
  writeFileSync(join(OUT, "licences.txt"), licencesOf(metafile));
}

/** Writes the exported page up to where its payload goes. Its policy allows its own script and styles, and no request. */
async function buildExportedPage() {
  const { metafile, outputFiles } = await bundle(true, {
    entryPoints: ["src/web/page/main.tsx"],
    format: "iife",
    loader: { ".woff2": "dataurl", ".svg": "dataurl" },
    write: false,
  });
  const textOf = (extension) => outputFiles.find(({ path }) => path.endsWith(extension)).text;
  // After `<!--`, an HTML parser may read on past the end of a script.
  const [script, style] = [textOf(".js").replaceAll("<!--", "\\x3c!--"), textOf(".css")];
  const hashOf = (text) => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
  const policy = [
    "default-src 'none'",
    // The terminal player's emulator is WebAssembly. This allows no `eval` of JavaScript.
    `script-src ${hashOf(script)} 'wasm-unsafe-eval'`,
    `style-src ${hashOf(style)}`,
    "font-src data:",
    "img-src data:",
    "connect-src 'none'",
    "base-uri 'none'",
    "form-action 'none'",
  ];
  const [start] = readFileSync("src/web/page/index.html", "utf8")
    .replace("%policy%", policy.join("; "))
    .replace("%icon%", `data:image/svg+xml;base64,${readFileSync("src/web/icon.svg", "base64")}`)
    .split("  </body>");
  const licences = licencesOf(metafile).replace(/--!?>/g, "-- >");
  const page = `${start}<style>${style}</style>\n<script>${script}</script>\n<!--\n${licences}\n-->\n`;
  if (Buffer.byteLength(page) >= LARGEST_PAGE) throw new Error("the exported page must stay under 1.5 MB");
  writeFileSync("dist/page.html", page);
}

await buildApp();
await buildExportedPage();
