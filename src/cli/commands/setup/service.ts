import { pingDaemon } from "../../../api/daemon-process.ts";
import { eventually, Service } from "../../../api/service.ts";
import { WaymarkError } from "../../../domain/errors.ts";
import type { Terminal } from "../../terminal/terminal.ts";

/** Installs the service, and returns the process id of its daemon once that has taken over. */
export async function installService(terminal: Terminal, service: Service): Promise<number> {
  const { home } = terminal.connection;
  // Start the daemon first, so that a failure to start is shown here and not only in the manager's log.
  await terminal.call("spaces", {});
  const before = await pingDaemon(home);
  service.install();
  const pid = await eventually(() => pingDaemon(home).then((now) => (now && now.pid !== before?.pid ? now.pid : null)));
  if (pid !== null) return pid;
  throw new WaymarkError(
    "service-failed",
    `${service.file} is installed, but ${service.manager} has not started the daemon`,
    `see what ${service.manager} says of ${service.name}, or run \`waymark daemon uninstall\``,
  );
}

/** Removes the service, and returns the path of its unit. Null if none was installed. */
export function uninstallService(terminal: Terminal): string | null {
  const service = Service.installed(terminal.connection.home, process.env);
  const refusal = service?.uninstall();
  if (refusal) terminal.warn(`${service?.manager} could not stop the service: ${refusal}`);
  return service?.file ?? null;
}
