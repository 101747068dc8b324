// Types the tutorial's commands into one shell, and compares what they print with the page.
// WAYMARK_TEST_INSTALLED names the `bin` folder of an installed package, to follow the page with that in place of the build.
import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { exec, ROOT } from "../sdk/consumer.ts";
import { scratch } from "../support/scratch.ts";
import { CLI, write } from "../support/world.ts";

const quoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/** Replaces what differs from run to run. Each id gets a number, so the page must repeat an id wherever Waymark does. */
function comparable(transcript, home) {
  const ids = [...new Set(transcript.match(/\b[0-9a-f]{8}\b/g))];
  return transcript
    .replaceAll(home, "HOME")
    .replace(/\b[0-9a-f]{8}\b/g, (id) => `ID${ids.indexOf(id)}`)
    .replace(/just now|\d+ \w+ ago/g, "TIME")
    .replace(/^ {2}[a-z]+( [a-z]+){7}$/gm, "RECOVERY PHRASE")
    .replace(/^[a-z][\w ,']*(…|: \d+( of \d+)?)\n/gm, ""); // Progress, which only a slow step prints.
}

test("the tutorial's commands succeed and print what the page shows, with no agent and no bucket", async () => {
  const page = readFileSync(join(ROOT, "docs/tutorial.md"), "utf8");
  const shown = [...page.matchAll(/^```console\n(.*?)^```$/gms)].map(([, block]) => block).join("");
  const commands = shown.match(/(?<=^\$ ).*/gm);

  const home = scratch();
  write(home, { "bin/waymark": `#!/bin/sh\nexec ${quoted(process.execPath)} ${quoted(CLI)} "$@"\n` }, 0o755);
  const env = {
    PATH: (process.env.WAYMARK_TEST_INSTALLED ?? join(home, "bin")) + delimiter + process.env.PATH,
    HOME: home,
    GIT_CONFIG_NOSYSTEM: "1",
    AWS_EC2_METADATA_DISABLED: "true",
  };
  // The page stops its own daemons, unless a command fails first.
  onTestFinished(async () => {
    for (const device of ["laptop", "desktop"].map((name) => join(home, "waymark-tour", name)).filter(existsSync))
      await exec(home, { ...env, WAYMARK_HOME: device }, "waymark", "daemon", "stop");
  });

  const script = commands.map((command) => `printf '$ %s\\n' ${quoted(command)}\n${command} || exit`);
  const { status, stdout } = await exec(home, env, "bash", "-c", ["exec 2>&1", ...script].join("\n"));
  expect(comparable(stdout, home)).toBe(comparable(shown, "/home/ann"));
  expect(status).toBe(0);
  expect(existsSync(join(home, "waymark-tour"))).toBe(false);
});
