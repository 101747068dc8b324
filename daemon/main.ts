import { homeFolder } from "../src/api/home.ts";
import type { StartReport } from "../src/api/protocol.ts";
import { explain } from "../src/errors.ts";
import { startDaemon } from "./daemon.ts";

/** With `--report`, the process that started this one is waiting for one line. */
function report(outcome: StartReport): void {
  if (process.argv.includes("--report")) process.stdout.on("error", () => {}).write(`${JSON.stringify(outcome)}\n`);
  else if ("error" in outcome) process.stderr.write(`error: ${outcome.error.message}\nhint: ${outcome.error.hint}\n`);
}

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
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
