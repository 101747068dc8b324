import type { workspaceOperations } from "../../src/api/operations/workspace.ts";
import { status } from "../../src/session/status.ts";
import { undo } from "../../src/session/undo.ts";
import type { Feature } from "../host.ts";

export const workspaceFeature: Feature<typeof workspaceOperations> = () => ({ status, undo });
