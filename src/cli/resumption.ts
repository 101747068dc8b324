import type { Output } from "../api/operations.ts";
import { codeOf, WaymarkError } from "../domain/errors.ts";
import type { Lines } from "./terminal.ts";
import { shellWord } from "./text.ts";

type Return = Pick<Output<"restore">, "resume" | "switched">;
type Resumption = NonNullable<Return["resume"]>;

export function commandLine({ command, cwd }: Resumption): string {
  const words = command.map(shellWord).join(" ");
  return cwd === process.cwd() ? words : `cd ${shellWord(cwd)} && ${words}`;
}

/** What became of the conversation. `wasHere` is false where no agent can have been running. */
export function resumeLines({ resume, switched }: Return, wasHere = true): Lines {
  return [
    resume && [`To go on in ${resume.title}, run \`waymark resume\`, or:`, `  ${commandLine(resume)}`],
    switched && !resume && "No agent can resume from here; `waymark resume --agent AGENT` starts one from a brief.",
    switched && wasHere && "An agent that is still running keeps its old context: quit it first.",
  ];
}

/** Runs the agent on this terminal, and ends as it does. */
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
