import { codeOf, WaymarkError } from "../../../domain/errors.ts";
import type { Resumption } from "../../views/resumption.ts";

/** Runs the agent on this terminal, and takes its exit code as this process's own. */
export function launch({ command: [program = "", ...args], cwd, title }: Resumption): Promise<void> {
  const { spawn } = process.getBuiltinModule("node:child_process");
  const { signals } = process.getBuiltinModule("node:os").constants;
  const child = spawn(program, args, { cwd, stdio: "inherit", env: { ...process.env, PWD: cwd } });
  // The terminal sends these to the agent too, which decides what they mean.
  for (const signal of ["SIGINT", "SIGQUIT"]) process.on(signal, () => {});
  for (const signal of ["SIGTERM", "SIGHUP"] as const) process.on(signal, () => child.kill(signal));
  return new Promise((resolve, reject) => {
    child.on("error", (error) => {
      const message = `${title} could not be started: ${codeOf(error) === "ENOENT" ? `${program} is not on the PATH` : error.message}`;
      reject(
        new WaymarkError(
          "agent-not-started",
          message,
          "install it and run `waymark resume`, or use another with --agent",
        ),
      );
    });
    child.on("exit", (code, signal) => {
      process.exitCode = signal ? 128 + signals[signal] : (code ?? 1);
      resolve();
    });
  });
}
