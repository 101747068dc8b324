import type * as z from "zod";
import { agentOperations } from "./operations/agent.ts";
import { checkpointsOperations } from "./operations/checkpoints.ts";
import { continueOperations } from "./operations/continue.ts";
import { daemonOperations } from "./operations/daemon.ts";
import { healthOperations } from "./operations/health.ts";
import { importsOperations } from "./operations/imports.ts";
import { membersOperations } from "./operations/members.ts";
import { projectCommandsOperations } from "./operations/project-commands.ts";
import { proposalsOperations } from "./operations/proposals.ts";
import { publishOperations } from "./operations/publish.ts";
import { readingOperations } from "./operations/reading.ts";
import { recordingOperations } from "./operations/recording.ts";
import { runsOperations } from "./operations/runs.ts";
import { searchOperations } from "./operations/search.ts";
import { sessionsOperations } from "./operations/sessions.ts";
import { setupOperations } from "./operations/setup.ts";
import { syncingOperations } from "./operations/syncing.ts";
import { uiOperations } from "./operations/ui.ts";
import { updateOperations } from "./operations/update.ts";
import { upkeepOperations } from "./operations/upkeep.ts";

/** Every operation, by name. Each is served at `POST /v1/<name>`. */
export const operations = {
  ...checkpointsOperations,
  ...readingOperations,
  ...searchOperations,
  ...sessionsOperations,
  ...syncingOperations,
  ...membersOperations,
  ...updateOperations,
  ...publishOperations,
  ...projectCommandsOperations,
  ...agentOperations,
  ...importsOperations,
  ...recordingOperations,
  ...proposalsOperations,
  ...runsOperations,
  ...upkeepOperations,
  ...setupOperations,
  ...continueOperations,
  ...healthOperations,
  ...uiOperations,
  ...daemonOperations,
};

export type { PageData } from "./page-data.ts";
export type OperationName = keyof typeof operations;
export type Output<Name extends OperationName> = z.output<(typeof operations)[Name]["output"]>;
/** An operation's input after parsing, as its handler gets it. */
export type Request<Name extends OperationName> = z.output<(typeof operations)[Name]["input"]>;
/** An operation's input as a caller gives it. The client fills in `cwd`. */
export type Input<Name extends OperationName> = Omit<z.input<(typeof operations)[Name]["input"]>, "cwd"> & {
  cwd?: string;
};
