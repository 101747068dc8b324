import type { lineOperations } from "../../src/api/operations/lines.ts";
import { branch } from "../../src/session/branch.ts";
import { drop, dropPreview, undrop } from "../../src/session/drop.ts";
import { fork } from "../../src/session/fork.ts";
import { link } from "../../src/session/link.ts";
import { merge } from "../../src/session/merge.ts";
import { ProjectCommands } from "../../src/session/project-commands.ts";
import { publish } from "../../src/session/publish.ts";
import { publishCheck } from "../../src/session/publish-check.ts";
import { gitEnvironment } from "../environment.ts";
import type { Feature } from "../host.ts";

export const lineFeature: Feature<typeof lineOperations> = (host) => {
  const commands = new ProjectCommands(host.device, gitEnvironment());
  // At once, since an operation that waits for an `init` command would hold up the stop.
  host.stopping.addEventListener("abort", () => void commands.close());
  host.onStop(() => commands.close());
  return {
    merge,
    dropPreview,
    drop,
    undrop,
    fork,
    branch,
    link,
    publishCheck,
    publish: (device, request, call) => publish(device, request, call, gitEnvironment()),
    commands: (_, { cwd }, call) => commands.report(cwd, call),
    approveCommands: (_, { cwd, fingerprint }, call) => commands.approve(cwd, fingerprint, call),
    revokeCommands: (_, { cwd }, call) => commands.revoke(cwd, call),
    startCommands: (_, { cwd }, call) => commands.start(cwd, call),
    stopCommands: (_, { cwd }, call) => commands.stop(cwd, call),
  };
};
