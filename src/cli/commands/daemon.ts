import { type Command, Option } from "commander";
import { DAEMON_SCRIPT, pingDaemon, stopDaemon } from "../../api/daemon-process.ts";
import { logFile } from "../../api/home.ts";
import { INIT_SYSTEMS, type InitSystem, NATIVE_INIT_SYSTEM, Service } from "../../api/service.ts";
import { type DefineCommand, withExamples } from "../program/command.ts";
import { installService, uninstallService } from "./setup/service.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  const daemon = define({
    usage: "daemon",
    group: "upkeep",
    summary: "start, stop or look at the daemon; commands start it as needed",
    examples: ["daemon status", "daemon stop", "daemon install"],
  });
  const subcommand = <Options>(name: string, summary: string, action: (options: Options) => Promise<void>): Command =>
    withExamples(daemon.command(name).description(summary).action(action), [`daemon ${name}`]);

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
  // The daemon runs in this process, so that a service manager signals and tracks the right process id.
  subcommand("run", "run it in the foreground", async ({ takeOver }: { takeOver?: boolean }) => {
    if (takeOver) await stopDaemon(terminal.connection.home);
    process.env.WAYMARK_HOME = terminal.connection.home;
    process.chdir("/");
    await import(process.getBuiltinModule("node:url").pathToFileURL(DAEMON_SCRIPT).href);
  }).option("--take-over", "stop a daemon that is already running");

  subcommand(
    "install",
    "have systemd or launchd start it at login, and again after a crash",
    async (options: { manager: InitSystem; print?: boolean }) => {
      const { home } = terminal.connection;
      const service = new Service(options.manager, home, process.env);
      const { manager, name, file } = service;
      if (options.print)
        return terminal.print(
          { manager, name, file, lines: service.text().trimEnd().split("\n") },
          ({ lines }) => lines,
        );
      const pid = await installService(terminal, service);
      terminal.print({ manager, name, file, running: true, pid }, (done) => [
        `Installed ${done.file}`,
        `The daemon is running under ${done.manager}: process ${done.pid}`,
      ]);
    },
  )
    .addOption(new Option("--manager <name>", "the service manager").choices(INIT_SYSTEMS).default(NATIVE_INIT_SYSTEM))
    .option("--print", "print the unit, and install nothing");
  subcommand("uninstall", "remove that service; commands go on starting the daemon as needed", async () => {
    terminal.print({ removed: uninstallService(terminal) }, ({ removed }) => [
      removed ? `Removed ${removed}` : "No service was installed.",
    ]);
  });
};
