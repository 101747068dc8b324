// Shows and approves the agents' settings that another device wrote.
import { resolve } from "node:path";
import { AgentName, agentsIn, titleOf } from "../../agents/index.ts";
import type { Request } from "../../api/operations.ts";
import { hash } from "../../crypto/sodium.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { showPath } from "../../git/objects/path.ts";
import type { Call } from "../../runtime/call.ts";
import { directoryOf, namesOf } from "../agent-settings/naming.ts";
import {
  type AgentDirectory,
  APPROVALS,
  approvalOf,
  type SettingsContents,
  unapprovedIn,
} from "../agent-settings/unapproved.ts";
import type { Device } from "../core/device.ts";
import { fetchLayout } from "../core/points.ts";
import { resolveReadable } from "../proposals/proposal.ts";
import { findNamed, withReadView } from "../sessions/landing.ts";
import { realPath } from "../state/paths.ts";

const MOST_APPROVALS = 5000;
const LONGEST_SHOWN = 256 * 1024;

interface SettingsReport {
  agents: string[];
  /** `text` is null for a file that is binary or too long to show. */
  files: { path: string; link: boolean; bytes: number; text: string | null }[];
  fingerprint: string;
}

async function withDirectory<Result>(
  device: Device,
  request: Request<"agentSettings">,
  call: Call,
  work: (place: AgentDirectory) => Promise<Result>,
): Promise<Result> {
  const { cwd, extracted } = request;
  if (!extracted) return device.workspaces.use(cwd, call, (workspace) => work(directoryOf(workspace)));
  const found = extracted.session ? await findNamed(device, { cwd, session: extracted.session }, call) : null;
  return withReadView(device, { cwd, session: found?.session.id, landing: found?.landing }, call, async (view) => {
    const layout = await fetchLayout(view, await resolveReadable(view, extracted.ref), call);
    const directory = realPath(resolve(cwd, extracted.directory));
    return work({ session: view.session, root: device.workspaces.rootOf(cwd), directory, layout });
  });
}

const agentsFor = ({ command }: Request<"agentSettings">): AgentName[] =>
  command === undefined ? AgentName.options : agentsIn(command);

const fingerprintOf = (files: SettingsContents[]): string =>
  hash(JSON.stringify(files.map(({ path, digest }) => [path, digest])));

/** Returns the settings that need approval, with their contents. */
export async function agentSettings(
  device: Device,
  request: Request<"agentSettings">,
  call: Call,
): Promise<SettingsReport> {
  const agents = agentsFor(request);
  const files =
    agents.length > 0 ? await withDirectory(device, request, call, (place) => unapprovedIn(place, agents)) : [];
  return {
    agents: agents.map(titleOf),
    files: files.map(({ path, isLink, bytes }) => ({
      path: showPath(path),
      link: isLink,
      bytes: bytes.length,
      text: bytes.length > LONGEST_SHOWN || bytes.includes(0) ? null : bytes.toString(),
    })),
    fingerprint: fingerprintOf(files),
  };
}

/** Approves the contents that the user saw, which `fingerprint` names. */
export function approveAgentSettings(
  device: Device,
  request: Request<"approveAgentSettings">,
  call: Call,
): Promise<{ approved: string[] }> {
  return withDirectory(device, request, call, async (place) => {
    const files = await unapprovedIn(place, agentsFor(request));
    if (fingerprintOf(files) !== request.fingerprint)
      throw new WaymarkError(
        "agent-settings-changed",
        "the agent's settings have changed since they were shown, so nothing was approved",
        "run the command again to read them",
      );
    const table = device.table(APPROVALS);
    const all = [...((await table.get(place.root)) ?? []), ...files.map((file) => approvalOf(place.session, file))];
    await device.database.write([table.put(place.root, all.slice(-Math.max(MOST_APPROVALS, files.length)))]);
    return { approved: namesOf(files) };
  });
}
