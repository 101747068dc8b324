import { resolve } from "node:path";
import type { DefineCommand } from "../../program/command.ts";
import { askingToShare } from "../../terminal/sharing.ts";
import { APPROVE_OPTION, requireApproval } from "../agent/approval.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "run <command...>",
    group: "agents",
    summary: "run a command and record its terminal; checkpoints carry the recording",
    examples: ["run -- claude", "run -- npm test"],
  })
    .usage("[options] -- <command...>")
    .option(...APPROVE_OPTION)
    .action(async (command: string[], { yes }: { yes?: boolean }) => {
      const [{ checkProgram, runInPty, terminalSize }, { Recorder }] = await Promise.all([
        import("./pty.ts"),
        import("./recorder.ts"),
      ]);
      const cwd = resolve(terminal.directory);
      checkProgram(command[0] ?? "", cwd);
      const { spool, session, sharedWith } = await askingToShare(terminal, (sharing) =>
        terminal.call("record", { pid: process.pid, ...terminalSize(), sharing }),
      );
      await requireApproval(terminal, { command: command.join(" ") }, { yes });
      if (sharedWith) terminal.warn(`once saved, everyone in the team space "${sharedWith}" can replay this terminal`);
      const recorder = new Recorder(spool, terminal.json ? process.stderr : process.stdout);
      const ending = await runInPty(command, cwd, recorder);
      process.exitCode = ending.exitCode;
      if (recorder.stopped) terminal.warn(`the recording ended before the command did: ${recorder.stopped}`);
      else if (terminal.interactive) process.stderr.write("Recorded; the next checkpoint will carry it.\n");
      terminal.print({ session, ...ending }, () => []);
    });
};
