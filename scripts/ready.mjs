// Installs the dependencies if they are missing or out of date, and builds. It needs only Node and npm.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

process.chdir(join(import.meta.dirname, ".."));

const packagesIn = (file) => (existsSync(file) ? JSON.parse(readFileSync(file, "utf8")).packages : {});
const installed = packagesIn("node_modules/.package-lock.json");
const current = Object.entries(packagesIn("package-lock.json")).every(
  ([path, { version, optional }]) => path === "" || optional || installed[path]?.version === version,
);
// The npm that runs this hands its own flags on, and one that packs prints the file's name on stdout.
const flags = ["--global=false", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"];
if (!current) execFileSync("npm", ["ci", ...flags], { stdio: ["inherit", process.stderr, "inherit"] });
execFileSync(process.execPath, ["scripts/build.mjs", "--types"], { stdio: "inherit" });
