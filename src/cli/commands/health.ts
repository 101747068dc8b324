import { DAEMON_SCRIPT } from "../../api/daemon-process.ts";
import { Service } from "../../api/service.ts";
import { explain } from "../../domain/errors.ts";
import type { DefineCommand } from "../program/command.ts";
import { type Check, checkLines } from "../views/checks.ts";

/** Reports why the daemon cannot be reached, and runs the checks that its program can do with `--check`. */
function withoutDaemon(home: string, error: unknown): Check[] {
  const { message, hint } = explain(error);
  const { status, stdout } = process
    .getBuiltinModule("node:child_process")
    .spawnSync(process.execPath, [DAEMON_SCRIPT, "--check"], {
      env: { ...process.env, WAYMARK_HOME: home },
      encoding: "utf8",
    });
  const rest: Check[] = status === 0 ? JSON.parse(stdout) : [];
  return [
    { name: "daemon", status: "failed", detail: `${message}; so no workspace or store was checked`, hint },
    ...rest,
  ];
}

function serviceCheck(home: string): Check {
  const service = Service.installed(home, process.env);
  if (!service || service.isCurrent)
    return { name: "service", status: "ok", detail: service?.file ?? "none; commands start the daemon", hint: null };
  const detail = `${service.file} runs another installation of Waymark or Node`;
  return { name: "service", status: "warning", detail, hint: "run `waymark setup`, or `waymark daemon install` again" };
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "doctor",
    group: "upkeep",
    summary: "check git, settings, the key, free disk, the watcher, the agents' hooks and each store",
    examples: ["doctor"],
  }).action(async () => {
    const { home } = terminal.connection;
    const running: Check = { name: "daemon", status: "ok", detail: `running for ${home}`, hint: null };
    const found = await terminal.call("doctor", {}).then(
      ({ checks }) => [running, ...checks],
      (error: unknown) => withoutDaemon(home, error),
    );
    const all = [...found, serviceCheck(home)];
    const ok = all.every(({ status }) => status !== "failed");
    terminal.print({ ok, checks: all }, ({ checks }) => checkLines(checks));
    if (!ok) process.exitCode = 1;
  });
};
