import type { publishOperations } from "../../src/api/operations/publish.ts";
import { branch } from "../../src/session/publish/branch.ts";
import { publish } from "../../src/session/publish/publish.ts";
import { publishCheck } from "../../src/session/publish/publish-check.ts";
import { publishPreview } from "../../src/session/publish/publish-preview.ts";
import { gitEnvironment } from "../machine/environment.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const publishHandlers: HandlerGroup<typeof publishOperations> = () => ({
  publish: (device, request, call) => publish(device, request, call, gitEnvironment()),
  publishCheck,
  publishPreview,
  branch,
});
