import type { Feature } from "../core/feature.ts";
import type { ProjectCommands } from "./project-commands.ts";
import { CONSENTS } from "./project-commands.ts";

export function projectCommandsFeature(commands: ProjectCommands): Feature {
  return { tables: [CONSENTS], aroundCheckout: (workspace, write) => commands.around(workspace, write) };
}
