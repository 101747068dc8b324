// Resumes an imported conversation. It has no files of its own, so no file changes and no session is opened: the agent
// goes on with the files that are there, and its next turn is saved as any other.

import { existsSync } from "node:fs";
import { resolve } from "node:path";
import {
  AgentName,
  agentNamed,
  type ConversationOnDisk,
  findConversation,
  isResumable,
  type Origin,
  possibleTranscripts,
  rebuildConversation,
} from "../../agents/index.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { makeDirectories } from "../../runtime/umask.ts";
import type { Checkpoint } from "../../timeline/timeline.ts";
import { namesOf, unapprovedFor } from "../agent-settings/naming.ts";
import { unapprovedIn } from "../agent-settings/unapproved.ts";
import type { Resumption } from "../conversation/checkout.ts";
import { type CheckedResumption, freshStart, resumptionOf } from "../conversation/checkout.ts";
import { firstIdOf } from "../conversation/collection.ts";
import { resumeInAgent } from "../conversation/copies.ts";
import type { AgentPlace } from "../conversation/current.ts";
import { agentWorkspaceOf } from "../conversation/current.ts";
import {
  recordTranscript,
  removeSpareTranscripts,
  reuseTranscript,
  withRebuiltTranscripts,
} from "../conversation/rebuilt.ts";
import { loadPart, outlineOf, turnsOf } from "../conversation/stored.ts";
import { noteRebuilt } from "../conversation/transcripts.ts";
import { partOf } from "../core/context.ts";
import type { Device } from "../core/device.ts";
import type { Session } from "../core/session.ts";
import { describeReaders } from "../sessions/choose-space.ts";
import { projectTest } from "../sessions/same-project.ts";
import { realPath } from "../state/paths.ts";
import { glanceAt } from "./glance.ts";
import { importedSessions } from "./imported-sessions.ts";

const SHORTEST_PREFIX = 8;

export interface ImportedCheckpoint {
  session: Session;
  checkpoint: Checkpoint;
}

/** Finds the newest form of an imported conversation, by its id or the start of that, or by the agent's own id. */
export async function importedNamed(
  device: Device,
  name: string,
  only?: Session,
): Promise<ImportedCheckpoint | undefined> {
  const ids = AgentName.options.map((agent) => firstIdOf({ agent, id: name }));
  const fits = (id: string): boolean => ids.includes(id) || (name.length >= SHORTEST_PREFIX && id.startsWith(name));
  return (only ? [only] : await importedSessions(device))
    .flatMap((session) => session.timeline.checkpoints().map((checkpoint) => ({ session, checkpoint })))
    .filter(({ checkpoint: { imported } }) => imported && fits(imported.conversation))
    .sort((a, b) => a.checkpoint.time - b.checkpoint.time)
    .at(-1);
}

/**
 * Chooses where the agent runs: in the caller's project if the conversation was about it, or else where it ran on this
 * device, or else in a workspace of its project. Failing those it runs where the caller is.
 */
async function rootFor(
  { session, checkpoint }: ImportedCheckpoint,
  origin: Origin,
  cwd: string,
  call: Call,
): Promise<string> {
  const { device, header } = session;
  const isItsProject = async (root: string): Promise<boolean> =>
    existsSync(root) && ((await (await projectTest(device, root))?.(session)) ?? false);
  const here = device.workspaces.rootOf(cwd);
  if (here === origin.root || (await isItsProject(here))) return here;
  if (checkpoint.device === device.identity.id && origin.root !== "/" && existsSync(origin.root))
    return realPath(origin.root);
  for (const { root } of device.workspaces.all()) if (await isItsProject(root)) return root;
  call.warn(
    `this conversation was about "${header.directory}", which was not found on this device, so it goes on in ${here}`,
  );
  return here;
}

/** The transcript that the conversation was imported from, if the agent still has it there, and not an older copy. */
function originalIn(
  root: string,
  { agent, id }: Origin,
  { time }: Checkpoint,
  { env }: Call,
): ConversationOnDisk | null {
  if (!isResumable(agent)) return null;
  // Every agent has at least the start of the id in a transcript's path.
  const likely = possibleTranscripts({ env, root }).filter(
    (one) => one.agent === agent && one.file.path.includes(id.slice(0, 8)),
  );
  const found = likely.flatMap(({ file }) => findConversation({ env, root }, { agent, transcript: file.path }) ?? []);
  const isRecent = (one: ConversationOnDisk): boolean => {
    const glance = glanceAt(agent, one);
    return glance !== null && glance !== "copy" && (glance.time ?? time) >= time;
  };
  return found.find((one) => one.origin.id === id && existsSync(one.cwd) && isRecent(one)) ?? null;
}

/** Writes a transcript, or reuses an untouched one. It is no workspace's conversation until it gets a prompt. */
function rebuild(
  place: AgentPlace,
  { imported }: Checkpoint,
  part: Oid,
  origin: Origin,
): Promise<ConversationOnDisk | null> {
  const {
    device,
    session: { objects },
  } = place;
  const where = agentWorkspaceOf(place);
  return withRebuiltTranscripts(device, async () => {
    const source = { turns: await turnsOf(objects, part), directory: origin.directory };
    const rebuilt =
      (await reuseTranscript(place, source)) ??
      (await rebuildConversation(await loadPart(objects, part), where, device.clock.now()));
    const agent = rebuilt?.origin.agent;
    const found =
      rebuilt && agent && isResumable(agent) && findConversation(where, { agent, transcript: rebuilt.transcript });
    if (!found) return null;
    const id = imported?.conversation ?? firstIdOf(origin);
    await device.database.write([
      await recordTranscript(place, found, source),
      noteRebuilt(place, found, id, source.turns),
    ]);
    await removeSpareTranscripts(place);
    return found;
  });
}

/** Lists the settings to approve in `root`. Only a workspace can take an approval, so elsewhere it throws if there are any. */
function checkPlace(session: Session, root: string, agent: AgentName, call: Call): Promise<string[]> {
  const { device } = session;
  return device.workspaces.withLock(root, call, async (workspace) => {
    const team = workspace?.session.space;
    if (team?.sharedWith && team !== session.space)
      call.warn(`once you prompt it here, this whole conversation is saved in ${describeReaders(device, team)}`);
    if (workspace) return unapprovedFor(workspace, agent);
    const layout = session.layout(session.baseContents(session.anchor), session.anchor);
    const names = namesOf(await unapprovedIn({ session, root, directory: root, layout }, [agent]));
    if (names.length === 0) return [];
    throw new WaymarkError(
      "not-approved",
      `another device wrote agent settings in ${root} that you have not approved: ${names.join(", ")}`,
      "run `waymark save` there and try again, which shows them and asks",
    );
  });
}

export async function resumeImported(
  imported: ImportedCheckpoint,
  request: { cwd: string; args?: string[]; directory?: string; agent?: string; brief?: boolean },
  call: Call,
): Promise<CheckedResumption & { root: string }> {
  const { session, checkpoint } = imported;
  const part = await partOf(session, checkpoint.context, "conversation", call);
  const origin = part && (await outlineOf(session.objects, part)).origin;
  const agent = request.agent === undefined ? AgentName.safeParse(origin?.agent).data : agentNamed(request.agent);
  if (!part || !origin || !agent)
    throw new WaymarkError("not-resumable", "no agent can resume this conversation", "name one with --agent");
  if (request.brief) throw new WaymarkError("usage", "an imported conversation has no brief", "leave out --brief");
  const given = request.directory === undefined ? undefined : realPath(resolve(request.cwd, request.directory));
  if (given) makeDirectories(given);
  const root = given ?? (await rootFor(imported, origin, request.cwd, call));
  const unapproved = await checkPlace(session, root, agent, call);
  const [place, launch] = [
    { device: session.device, session, root, call, record: { branch: null } },
    { args: request.args },
  ];
  const own = async (): Promise<Resumption | null> => {
    const found = originalIn(root, origin, checkpoint, call) ?? (await rebuild(place, checkpoint, part, origin));
    return found && resumptionOf(found, launch);
  };
  const resumption = await (agent === origin.agent
    ? own()
    : resumeInAgent(place, await loadPart(session.objects, part), agent, { launch }));
  call.warn("this conversation was imported and has no files of its own, so no file was changed");
  return { ...(resumption ?? freshStart(agent, root, launch)), unapproved, root };
}
