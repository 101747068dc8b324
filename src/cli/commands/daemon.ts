import { DAEMON_SCRIPT, pingDaemon, stopDaemon } from "../../api/daemon-process.ts";
import { logFile } from "../../api/home.ts";
import { type Commands, withExamples } from "../command.ts";

export const daemonCommands: Commands = (define, terminal) => {
  const daemon = define({
    usage: "daemon",
    group: "upkeep",
    summary: "start, stop or look at the daemon; commands start it as needed",
    examples: ["daemon status", "daemon stop"],
  });
  const subcommand = (name: string, summary: string, action: () => Promise<void>): void => {
    withExamples(daemon.command(name).description(summary).action(action), [`daemon ${name}`]);
  };

  async function printStatus(): Promise<void> {
    const { home } = terminal.connection;
    const found = await pingDaemon(home);
    const status = {
      running: found !== null,
      pid: found?.pid ?? null,
      version: found?.version ?? null,
      home,
      log: logFile(home),
    };
    terminal.print(status, ({ running, pid, version, home, log }) => [
      running ? `The daemon is running: process ${pid}, version ${version}` : "The daemon is not running.",
      `Home: ${home}`,
      `Log:  ${log}`,
    ]);
  }

  subcommand("start", "start it, if it is not running", async () => {
    await terminal.call("spaces", {});
    await printStatus();
  });
  subcommand("status", "say whether it is running", printStatus);
  subcommand("stop", "stop it, and wait until it is gone", async () => {
    const stopped = await stopDaemon(terminal.connection.home);
    terminal.print({ running: false, pid: null }, () => [
      stopped === null ? "The daemon was not running." : "The daemon has stopped.",
    ]);
  });
  // In this process, so that a service manager's signals, and its idea of the process id, are right.
  subcommand("run", "run it in the foreground", async () => {
    process.env.WAYMARK_HOME = terminal.connection.home;
    process.chdir("/");
    await import(process.getBuiltinModule("node:url").pathToFileURL(DAEMON_SCRIPT).href);
  });
};
