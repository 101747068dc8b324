// Installs the pinned S3 servers from conda-forge into .cache/conda, with micromamba.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const versions = JSON.parse(readFileSync(join(import.meta.dirname, "servers.json"), "utf8"));

for (const [name, version] of Object.entries(versions)) {
  const target = join(import.meta.dirname, "../../.cache/conda", name);
  // Written last, so that an interrupted install is done again.
  const stamp = join(target, "installed");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === version) continue;
  rmSync(target, { recursive: true, force: true });
  const flags = ["--quiet", "--yes", "--prefix", target, "--override-channels", "--channel", "conda-forge"];
  execFileSync("micromamba", ["create", ...flags, `${name}==${version}`], { stdio: "inherit" });
  writeFileSync(stamp, version);
}
console.log("the S3 servers are installed in .cache/conda");
