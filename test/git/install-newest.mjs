// Installs the newest git from conda-forge in .cache/conda/git, and prints a directory to put first on the PATH.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";

const prefix = join(import.meta.dirname, "../../.cache/conda/git");
// The package's own `bin` also has its Perl, OpenSSL and others, which must not replace the system's.
const bin = join(prefix, "git-only");

if (!existsSync(join(bin, "git"))) {
  const args = ["create", "--yes", "--quiet", "--prefix", prefix, "--override-channels", "-c", "conda-forge", "git"];
  execFileSync("micromamba", args, { stdio: ["ignore", 2, 2] });
  mkdirSync(bin, { recursive: true });
  symlinkSync("../bin/git", join(bin, "git"));
}
console.log(bin);
