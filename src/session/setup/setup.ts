import { existsSync, lstatSync } from "node:fs";
import { dirname, isAbsolute } from "node:path";
import { AgentName, agentsFound, hookFiles, titleOf } from "../../agents/index.ts";
import type { Output, Request } from "../../api/operations.ts";
import { explain, WaymarkError } from "../../domain/errors.ts";
import type { SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { installAgents } from "../agent/install.ts";
import type { Device } from "../core/device.ts";
import { type Check, check, type Finding, failed, fine, warning } from "../health/check.ts";
import { storeCheck } from "../health/doctor.ts";
import { checkHooks } from "../health/hooks.ts";
import { importConversations } from "../imports/import.ts";
import { describeReaders } from "../sessions/choose-space.ts";
import type { LocalProject } from "../sessions/project-identity.ts";
import { projectAround } from "../sessions/project-identity.ts";
import { tie } from "../sessions/ties.ts";
import { configFile, defaultAutosave, writeAutosave, writtenAutosave } from "./autosave.ts";
import { type Autosave, oneAtATime, setupRecord, writeRecord } from "./record.ts";
import { describeProject, describeSpaces } from "./state.ts";
import { storeStep } from "./store-step.ts";

/** What the daemon knows about the copy of Waymark that it runs. */
export interface Installation {
  /** The argv that runs it. */
  waymark: string[];
  hasService(): boolean;
  installService(): void;
}

const AUTOSAVES: Record<Autosave, string> = {
  turn: "every turn is saved",
  exit: "the work is saved when an agent exits",
  off: "off; turns can be rewound, and only what you save syncs",
};

/**
 * Sets the device up. The store comes first, and if it is refused nothing has changed. A later step that fails becomes
 * a failed check and not an error, because the result may hold the only copy of the recovery phrase.
 */
export async function setup(
  device: Device,
  request: Request<"setup">,
  call: Call,
  installation: Installation,
): Promise<Output<"setup">> {
  refuseIfMoved(installation);
  const wanted = await defaultAutosave(device).then((otherwise) => request.autosave ?? otherwise);
  const found = agentsFound(call.env);
  const project = await projectAround(device, request.cwd);
  if (request.space !== undefined && !project)
    throw new WaymarkError(
      "no-repository",
      `${request.cwd} is in no project that could be tied to a space`,
      "run this in the project's repository, or leave out --space",
    );
  const { space, recoveryPhrase } = await storeStep(device, request, call);

  const [agents, notices, checks]: [AgentName[], string[], Check[]] = [[], [], await storeChecks(device, space)];
  const { space: tiedTo } = request;
  // Tie the project before autosave is on, so that no hook starts its session in another space.
  if (project && tiedTo !== undefined) checks.push(await check("project", () => tieStep(device, project, tiedTo)));
  await oneAtATime(async () => {
    const recording = await check("settings", () => recordBefore(device, found, call));
    if (recording.status === "failed") return void checks.push(recording);
    for (const agent of found) {
      const hooks = await check("hooks", () => hookStep(agent, installation, notices, call), titleOf(agent));
      if (hooks.status === "ok") agents.push(agent);
      checks.push(hooks);
    }
    if (found.length === 0) checks.push({ name: "hooks", ...noAgent() });
    checks.push(await check("autosave", () => autosaveStep(device, wanted)));
  });
  if (request.import) checks.push(await check("import", () => importStep(device, call)));
  if (request.service) checks.push({ name: "service", ...serviceStep(installation) });

  const spaces = await describeSpaces(device);
  return {
    agents,
    autosave: device.settings.orDefaults(null).agents.autosave,
    store: spaces.find(({ store }) => store !== null)?.store ?? null,
    service: installation.hasService(),
    recoveryPhrase,
    spaces,
    project: await describeProject(device, project),
    notices,
    ok: checks.every(({ status }) => status !== "failed"),
    checks,
  };
}

/** Throws if this daemon has outlived its own files, since hooks would then get paths that lead nowhere. */
function refuseIfMoved({ waymark }: Installation): void {
  const gone = waymark.find((word) => isAbsolute(word) && !existsSync(word));
  if (gone)
    throw new WaymarkError(
      "daemon-moved",
      `the daemon was started from ${gone}, which no longer exists`,
      "run `waymark daemon stop`, and try again",
    );
}

/** Checks the personal space's own store, if it has one, and that of the space `named`. */
function storeChecks(device: Device, named: SpaceId | null): Promise<Check[]> {
  const { personal } = device.spaces;
  const spaces = device.spaces.all().filter((one) => one.id === named || (one === personal && one.record.location));
  return Promise.all(spaces.map((space) => storeCheck(device, space)));
}

async function tieStep(device: Device, project: LocalProject, name: string): Promise<Finding> {
  const space = await device.spaces.find(name);
  space.membership.throwIfRevoked();
  await tie(device, project, space);
  const where = space.sharedWith ? describeReaders(device, space) : "your personal space";
  const open = device.workspaces.get(project.root);
  const detail = `sessions that hooks and agents start in ${project.root} go to ${where}`;
  if (!open || open.space === space.id) return fine(detail);
  return warning(
    `${detail}; the session that is open there stays in ${device.spaces.get(open.space)?.name}, and autosave goes on in it`,
    `\`waymark new --space ${space.name}\` starts another`,
  );
}

/** Notes what the steps are about to change, before they do, so that even an interrupted run can be taken back. */
async function recordBefore(device: Device, agents: AgentName[], { env }: Call): Promise<Finding> {
  const known = (await setupRecord(device)) ?? { autosaveBefore: await writtenAutosave(device), created: [] };
  const created = new Set(known.created);
  for (const file of [configFile(device), ...agents.flatMap((agent) => hookFiles(agent, env))])
    for (let path = file; !lstatSync(path, { throwIfNoEntry: false }); path = dirname(path)) created.add(path);
  await writeRecord(device, { ...known, created: [...created] });
  return fine("recorded");
}

async function hookStep(agent: AgentName, { waymark }: Installation, notices: string[], call: Call): Promise<Finding> {
  for (const { notice } of await installAgents(waymark, [agent], call)) if (notice) notices.push(notice);
  return (await checkHooks(agent, waymark, call)) ?? failed("its hooks did not stay", "run `waymark setup` again");
}

const noAgent = (): Finding =>
  warning(
    `no agent was found; Waymark knows ${AgentName.options.map(titleOf).join(", ")}`,
    "install one, and run `waymark setup` again",
  );

async function autosaveStep(device: Device, wanted: Autosave): Promise<Finding> {
  await writeAutosave(device, wanted);
  if (device.settings.at(null).agents.autosave === wanted) return fine(AUTOSAVES[wanted]);
  return failed(`${configFile(device)} was changed meanwhile`, "run `waymark setup` again");
}

async function importStep(device: Device, call: Call): Promise<Finding> {
  const { imported, skipped } = await importConversations(device, {}, call);
  const detail = `conversations imported: ${imported}`;
  if (skipped.length === 0) return fine(detail);
  return warning(`${detail}; files skipped: ${skipped.length}`, "`waymark agents import` names them");
}

/** A refusal is only a warning, since every command starts the daemon anyway. */
function serviceStep(installation: Installation): Finding {
  try {
    if (!installation.hasService()) installation.installService();
    return fine("the daemon starts at login");
  } catch (error) {
    const { message, hint } = explain(error);
    return warning(message, hint);
  }
}
