import { agentSettingsFeature } from "./agent-settings/feature.ts";
import { checkpointsFeature } from "./checkpoints/feature.ts";
import { conversationFeature } from "./conversation/feature.ts";
import type { Feature } from "./core/feature.ts";
import { followingFeature } from "./following/feature.ts";
import { importsFeature } from "./imports/feature.ts";
import { membersFeature } from "./members/feature.ts";
import { projectCommandsFeature } from "./project-commands/feature.ts";
import type { ProjectCommands } from "./project-commands/project-commands.ts";
import { proposalsFeature } from "./proposals/feature.ts";
import { publishFeature } from "./publish/feature.ts";
import { recordingFeature } from "./recording/feature.ts";
import { repositoryFeature } from "./repository/feature.ts";
import { runsFeature } from "./runs/feature.ts";
import { sessionsFeature } from "./sessions/feature.ts";
import { setupFeature } from "./setup/feature.ts";
import { updateFeature } from "./update/feature.ts";
import { upkeepFeature } from "./upkeep/feature.ts";

/** Every feature that keeps data on the device, or that acts when a session is erased or files are checked out. */
export function allFeatures(projectCommands: ProjectCommands): Feature[] {
  return [
    repositoryFeature,
    followingFeature,
    sessionsFeature,
    membersFeature,
    projectCommandsFeature(projectCommands),
    agentSettingsFeature,
    updateFeature,
    publishFeature,
    recordingFeature,
    conversationFeature,
    importsFeature,
    checkpointsFeature,
    proposalsFeature,
    runsFeature,
    upkeepFeature,
    setupFeature,
  ];
}
