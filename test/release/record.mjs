// Usage: node test/release/record.mjs N
// Writes the surface of the current build to release-N.txt. Run it once, on the build that is released.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { format } from "./compare.mjs";
import { currentSurface } from "./surface.mjs";

const PACKAGE = join(import.meta.dirname, "..", "..");
const [release] = process.argv.slice(2);
if (!/^\d+$/.test(release)) throw new Error("give the release's number");

const HOME = realpathSync(mkdtempSync(join(tmpdir(), "wm-")));
const env = {
  PATH: process.env.PATH,
  HOME,
  WAYMARK_HOME: join(HOME, "wm"),
  GIT_CONFIG_NOSYSTEM: "1",
  AWS_EC2_METADATA_DISABLED: "true",
};
try {
  const surface = await currentSurface(env);
  const documented = readFileSync(join(PACKAGE, "docs/settings.md"), "utf8")
    .match(/^\| `[^|]+/gm)
    .join("");
  for (const name of documented.match(/[a-z]+\.[a-z-]+/g))
    if (!surface.has(`setting ${name}`)) throw new Error(`add ${name} to SETTINGS in surface.mjs`);
  const heading = `# The surface of release ${release}, written by record.mjs. Never edit it: compare.mjs explains the lines.\n`;
  writeFileSync(join(import.meta.dirname, `release-${release}.txt`), heading + format(surface), { flag: "wx" });
} finally {
  execFileSync(process.execPath, [join(PACKAGE, "dist/waymark.cjs"), "daemon", "stop"], { env });
  rmSync(HOME, { recursive: true });
}
