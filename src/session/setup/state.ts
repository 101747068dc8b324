import { agentsFound, titleOf } from "../../agents/index.ts";
import type { Output, Request } from "../../api/operations.ts";
import type { Call } from "../../runtime/call.ts";
import { describeLocation } from "../../store/location.ts";
import type { Device } from "../core/device.ts";
import { membersOf } from "../members/devices.ts";
import { describeReaders } from "../sessions/choose-space.ts";
import type { LocalProject } from "../sessions/project-identity.ts";
import { projectAround } from "../sessions/project-identity.ts";
import { tiedSpace } from "../sessions/ties.ts";
import { defaultAutosave } from "./autosave.ts";
import { setupRecord } from "./record.ts";

type State = Output<"setupState">;

export async function describeProject(device: Device, project: LocalProject | null): Promise<State["project"]> {
  if (!project) return null;
  const [tied, open] = [await tiedSpace(device, project), device.workspaces.get(project.root)];
  const openIn = open && device.spaces.get(open.space);
  return { root: project.root, space: tied && !tied.isRevoked ? tied.name : null, openIn: openIn?.name ?? null };
}

/** Describes the spaces that new work can go to: the personal one first, and then each team's. */
export function describeSpaces(device: Device): Promise<State["spaces"]> {
  const { personal } = device.spaces;
  const teams = device.spaces.all().filter(({ sharedWith }) => sharedWith !== null);
  return Promise.all(
    [...(personal && !personal.isRevoked ? [personal] : []), ...teams].map(async (space) => ({
      name: space.name,
      personal: space.record.personal,
      store: space.record.location && describeLocation(space.record.location),
      readers: space.record.personal ? "your own devices" : describeReaders(device, space),
      otherDevices: membersOf(device, space)
        .filter(({ kind, current, revoked }) => kind === "device" && !current && !revoked)
        .map(({ name }) => name),
      sessions: (await space.replica.catalogue()).sessions().length,
    })),
  );
}

export async function setupState(
  device: Device,
  { cwd }: Request<"setupState">,
  { env }: Call,
): Promise<Omit<State, "waymark" | "service">> {
  return {
    isSetUp: (await setupRecord(device)) !== undefined,
    agents: agentsFound(env).map((agent) => ({ agent, title: titleOf(agent) })),
    autosave: await defaultAutosave(device),
    spaces: await describeSpaces(device),
    project: await describeProject(device, await projectAround(device, cwd)),
  };
}
