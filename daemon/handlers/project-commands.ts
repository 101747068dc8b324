import type { projectCommandsOperations } from "../../src/api/operations/project-commands.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const projectCommandsHandlers: HandlerGroup<typeof projectCommandsOperations> = ({
  device,
  projectCommands,
  stopping,
  onStop,
}) => {
  device.subscribe((event) => {
    if (event.type === "workspace" && !device.workspaces.get(event.path)) void projectCommands.abandon(event.path);
  });
  // Stop the commands at once: an operation that waits for an `init` command would hold up the daemon's stop.
  stopping.addEventListener("abort", () => void projectCommands.close());
  onStop(() => projectCommands.close());
  return {
    commands: ({ workspaces }, { cwd }, call) => workspaces.use(cwd, call, (open) => projectCommands.report(open)),
    approveCommands: ({ workspaces }, { cwd, fingerprint }, call) =>
      workspaces.use(cwd, call, (open) => projectCommands.approve(open, fingerprint)),
    revokeCommands: ({ workspaces }, { cwd }, call) =>
      workspaces.use(cwd, call, (open) => projectCommands.revoke(open)),
    startCommands: ({ workspaces }, { cwd }, call) => projectCommands.start(workspaces, cwd, call),
    stopCommands: ({ workspaces }, { cwd }, call) => workspaces.use(cwd, call, (open) => projectCommands.stop(open)),
  };
};
