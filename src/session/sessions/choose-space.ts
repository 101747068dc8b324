import { existsSync } from "node:fs";
import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { Oid } from "../../domain/ids.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import type { Anchor } from "../../timeline/facts.ts";
import { baseUnder } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import type { Session } from "../core/session.ts";
import { PERSONAL, type Space } from "../core/space.ts";
import type { Workspace } from "../core/workspace.ts";
import { noteSite } from "./autosave-guard.ts";
import type { LocalProject } from "./project-identity.ts";
import { tie, tiedSpace, untie } from "./ties.ts";

export interface SpaceChoice {
  space: Space;
  /** `user` is a choice made with this request, `tie` an earlier one, and `default` none. */
  by: "user" | "tie" | "default";
}

/** Names a team space and the other people in it, for the end of a sentence. */
export function describeReaders(device: Device, { name, membership }: Space): string {
  const self = membership.chain.members.get(device.identity.id)?.person;
  const others = [...membership.chain.members.values()].filter(
    ({ person, kind, revoked }) => person !== self && kind === "device" && !revoked,
  );
  const users = [...new Map(others.map(({ person, id }) => [person, membership.cardOf(id).user])).values()];
  const readers = users.length > 0 ? `${users.join(", ")} and anyone who joins later` : "anyone who joins it";
  return `the team space "${name}", where ${readers} can read it`;
}

/**
 * Chooses the space of a new session, and records nothing. `project` is null for an import, which has no directory.
 * Throws if the user must be asked first.
 */
export async function chooseSpace(
  device: Device,
  project: LocalProject | null,
  { space: name, sharing }: Pick<Request<"new">, "space" | "sharing">,
): Promise<SpaceChoice> {
  const { spaces } = device;
  if (name !== undefined) return { space: await spaces.find(name), by: "user" };
  if (sharing === "no") return { space: await spaces.find(PERSONAL), by: "user" };
  const team = spaces.default?.sharedWith ? spaces.default : undefined;
  const tied = project && (team || sharing === "if-tied") ? await tiedSpace(device, project) : undefined;
  if (tied && !tied.isRevoked) return { space: tied, by: "tie" };
  if (tied || !team || sharing === "if-tied") return { space: await spaces.find(PERSONAL), by: "default" };
  if (sharing !== "ask") return { space: team, by: sharing === "yes" ? "user" : "default" };
  throw new WaymarkError(
    "sharing-undecided",
    `this would put ${project?.root ?? "the session"}, with its conversations, in ${describeReaders(device, team)}`,
    'ask the user, and send the request again with `sharing` set to "yes" or "no"',
  );
}

/** Acts on the choice for a session that is starting: ties the project if the user chose, and says who will read it. */
export async function applyChoice(workspace: Workspace, project: LocalProject, choice: SpaceChoice): Promise<void> {
  const { device, call } = workspace;
  await noteSite(workspace, project);
  if (choice.by === "user") await tieAndTell(device, project, choice.space, call);
  else if (choice.by === "default" && choice.space.sharedWith)
    call.warn(
      `this session is in ${describeReaders(device, choice.space)}; \`waymark new --space personal\` keeps later work to yourself`,
    );
}

/**
 * Ties a project to the space of the session that the user has opened in it. Another device wrote the session's header,
 * and may have named any repository there, so the session must really build on this repository's history.
 */
export async function tieOpened(workspace: Workspace, project: LocalProject): Promise<void> {
  const { device, session, anchor, call } = workspace;
  await noteSite(workspace, project);
  if (!project.repository || (await buildsOn(baseUnder(anchor), project.repository)))
    await tieAndTell(device, project, session.space, call);
}

/** Whether an anchor shares history with a repository's remote or, if it has none, with the user's own branches. */
async function buildsOn({ commit }: Anchor, repository: Repository): Promise<boolean> {
  if (commit === null) return false;
  const remote = await repository.remote();
  if (remote) return (await repository.newestPushed(commit, remote)) !== null;
  const listing = await repository.git.text(["rev-parse", "--exclude=waymark/*", "--branches"]);
  const tips = listing.split("\n").flatMap((line) => Oid.safeParse(line).data ?? []);
  return tips.length === 0 || (await repository.mergeBase(commit, tips)) !== null;
}

/**
 * Unties the projects in `roots` from a team, after the user has erased the last session of theirs in it. Otherwise the
 * next hook would send all of it to the team again.
 */
export async function untieErased({ device, space, header }: Session, roots: string[], call: Call): Promise<void> {
  const remaining = (await space.replica.catalogue()).sessions();
  if (!space.sharedWith || remaining.some(({ id, project }) => project === header.project && id !== header.id)) return;
  for (const root of roots.filter((one) => existsSync(one))) {
    if (await untie(device, { root, repository: await Repository.at(device.git, root) }, space))
      call.warn(`sessions that hooks and agents start in ${root} no longer go to the team space "${space.name}"`);
  }
}

async function tieAndTell(device: Device, project: LocalProject, space: Space, call: Call): Promise<void> {
  if ((await tie(device, project, space)) && space.sharedWith)
    call.warn(`sessions that hooks and agents start in this project now go to ${describeReaders(device, space)}`);
}
