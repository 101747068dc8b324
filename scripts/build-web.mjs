// Bundles the web app into dist/web: one page, and files with hashed names that are served under /assets.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { build } from "esbuild";

const OUT = "dist/web";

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
