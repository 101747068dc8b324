import { ALLOCATOR } from "../src/api/daemon-process.ts";
import { homeFolder } from "../src/api/home.ts";
import type { StartReport } from "../src/api/protocol.ts";
import { explain } from "../src/domain/errors.ts";
import { Git } from "../src/git/process/git.ts";
import { machineChecks } from "../src/session/health/machine.ts";
import { startDaemon } from "./daemon.ts";
import { gitEnvironment } from "./machine/environment.ts";

/** Reports how the start went. With `--report`, the parent process is waiting for it as one line of JSON. */
function report(outcome: StartReport): void {
  if (process.argv.includes("--report")) process.stdout.on("error", () => {}).write(`${JSON.stringify(outcome)}\n`);
  else if ("error" in outcome) process.stderr.write(`error: ${outcome.error.message}\nhint: ${outcome.error.hint}\n`);
}

/** Runs the daemon until it is stopped, and then ends the process. */
export async function run(): Promise<void> {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
  // The allocator has read these variables by now. Remove them so that the daemon's child processes do not inherit them.
  for (const name of Object.keys(ALLOCATOR)) delete process.env[name];
  if (process.argv.includes("--check")) {
    // `doctor` uses this to check the machine when the daemon cannot start.
    const checks = await machineChecks(homeFolder(process.env), new Git(gitEnvironment));
    await new Promise((resolve) => process.stdout.write(JSON.stringify(checks), resolve));
    process.exit(0);
  }
  try {
    const daemon = await startDaemon(homeFolder(process.env));
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, daemon.stop);
    process.on("unhandledRejection", (error) => daemon.log.failure("unhandled", error));
    process.on("uncaughtExceptionMonitor", (error) => daemon.log.failure("crashed", error));
    report({ started: true });
    await daemon.stopped;
    process.exit(0);
  } catch (error) {
    const { code, message, hint } = explain(error);
    report({ error: { code, message, hint } });
    process.stdout.write("", () => process.exit(1));
  }
}
