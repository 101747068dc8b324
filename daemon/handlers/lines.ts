import type { lineOperations } from "../../src/api/operations/lines.ts";
import { branch } from "../../src/session/branch.ts";
import { drop, dropPreview, undrop } from "../../src/session/drop.ts";
import { fork } from "../../src/session/fork.ts";
import { link } from "../../src/session/link.ts";
import { merge } from "../../src/session/merge.ts";
import { publish } from "../../src/session/publish.ts";
import { publishCheck } from "../../src/session/publish-check.ts";
import { gitEnvironment } from "../environment.ts";
import type { Feature } from "../host.ts";

export const lineFeature: Feature<typeof lineOperations> = () => ({
  merge,
  dropPreview,
  drop,
  undrop,
  fork,
  branch,
  link,
  publishCheck,
  publish: (device, request, call) => publish(device, request, call, gitEnvironment()),
});
