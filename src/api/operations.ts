import type * as z from "zod";
import { checkpointOperations } from "./operations/checkpoints.ts";
import { conversationOperations } from "./operations/conversation.ts";
import { daemonOperations } from "./operations/daemon.ts";
import { healthOperations } from "./operations/health.ts";
import { historyOperations } from "./operations/history.ts";
import { lineOperations } from "./operations/lines.ts";
import { proposalOperations } from "./operations/proposals.ts";
import { readingOperations } from "./operations/reading.ts";
import { runOperations } from "./operations/runs.ts";
import { sessionOperations } from "./operations/sessions.ts";
import { spaceOperations } from "./operations/spaces.ts";
import { updateOperations } from "./operations/update.ts";
import { upkeepOperations } from "./operations/upkeep.ts";
import { webOperations } from "./operations/web.ts";
import { workspaceOperations } from "./operations/workspace.ts";

/** Each is served at `POST /v1/<name>`. */
export const operations = {
  ...checkpointOperations,
  ...workspaceOperations,
  ...historyOperations,
  ...sessionOperations,
  ...spaceOperations,
  ...updateOperations,
  ...lineOperations,
  ...conversationOperations,
  ...readingOperations,
  ...proposalOperations,
  ...runOperations,
  ...webOperations,
  ...upkeepOperations,
  ...healthOperations,
  ...daemonOperations,
};

export type OperationName = keyof typeof operations;
export type Output<Name extends OperationName> = z.output<(typeof operations)[Name]["output"]>;
/** As the daemon gets it. */
export type Request<Name extends OperationName> = z.output<(typeof operations)[Name]["input"]>;
/** As a client gives it: the client fills in `cwd`. */
export type Input<Name extends OperationName> = Omit<z.input<(typeof operations)[Name]["input"]>, "cwd"> & {
  cwd?: string;
};
