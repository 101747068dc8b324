import type { checkpointOperations } from "../../src/api/operations/checkpoints.ts";
import { restore } from "../../src/session/restore.ts";
import { save } from "../../src/session/save.ts";
import type { Feature } from "../host.ts";

export const checkpointFeature: Feature<typeof checkpointOperations> = () => ({ save, restore });
