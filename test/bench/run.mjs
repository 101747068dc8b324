// Runs every *.bench.ts here, or those whose name holds an argument in that order, and prints one table.
// WAYMARK_BENCH_LINUX names a tree made by ./linux-tree; without it one is made in .cache.
// WAYMARK_BENCH_PACKAGE names a built package to measure; without it this one is packed and installed.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { cpus, tmpdir, totalmem } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { installPackage, installPeers } from "./install.mjs";

const here = import.meta.dirname;
const cache = resolve(here, "../../.cache");
const linux = resolve(process.env.WAYMARK_BENCH_LINUX ?? join(cache, "linux"));
if (!existsSync(`${linux}.git`)) {
  rmSync(join(cache, "linux"), { recursive: true, force: true });
  execFileSync(join(here, "linux-tree"), [linux], { stdio: "inherit" });
}

installPeers();
if (!process.env.WAYMARK_BENCH_PACKAGE) {
  const prefix = realpathSync(mkdtempSync(join(tmpdir(), "wm-installed-")));
  process.once("exit", () => rmSync(prefix, { recursive: true, force: true }));
  Object.assign(process.env, installPackage(prefix));
}
// The command finds Node on the PATH, and must find this one.
process.env.PATH = [dirname(process.execPath), process.env.PATH].join(delimiter);

// NODE_EXTRA_CA_CERTS alone adds tens of milliseconds to every start of Node.
for (const name of Object.keys(process.env))
  if (/^(AWS_|GIT_|XDG_|NODE_EXTRA_CA_CERTS)/.test(name)) delete process.env[name];

const wanted = process.argv.slice(2);
const all = readdirSync(here).filter((name) => name.endsWith(".bench.ts"));
const files = wanted.length === 0 ? all : new Set(wanted.flatMap((word) => all.filter((name) => name.includes(word))));
const missed = ({ target, met }) => target !== undefined && !met;
const lineOf = (row) =>
  `| ${row.name} | ${row.measured} | ${row.target ?? "none"} | ${missed(row) ? "**no**" : row.met ? "yes" : ""} |`;
const rows = [];
for (const file of files) {
  const scratch = realpathSync(mkdtempSync(join(tmpdir(), "wm-bench-")));
  const home = join(scratch, "user");
  mkdirSync(home);
  Object.assign(process.env, {
    HOME: home,
    WAYMARK_HOME: join(home, "waymark"),
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
  });
  // Two folders below the top, as the sources are, so that paths from `import.meta.dirname` hold.
  const outfile = join(cache, "bench", file.replace(/ts$/, "mjs"));
  try {
    console.error(`running ${file}`);
    await build({
      entryPoints: [join(here, file)],
      outfile,
      bundle: true,
      packages: "external",
      platform: "node",
      format: "esm",
    });
    const own = await (await import(pathToFileURL(outfile))).default({ linux, scratch });
    for (const row of own) console.error(lineOf(row));
    rows.push(...own);
  } catch (error) {
    console.error(error);
    rows.push({ name: file, measured: "failed", target: "", met: false });
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

const machine = `${cpus().length} cores (${cpus()[0].model}), ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`\n${machine}, Node ${process.versions.node}, ${execFileSync("git", ["version"]).toString().trim()}\n`);
console.log("| work | measured | target | met |\n|---|---|---|---|");
for (const row of rows) console.log(lineOf(row));
process.exit(rows.some(missed) ? 1 : 0);
