// Names the agents' settings that another device wrote: after a checkout, and beside a command that starts an agent.

import { AgentName } from "../../agents/index.ts";
import { explain } from "../../domain/errors.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import { showPath, toRepoPath } from "../../git/objects/path.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import type { Layout } from "../../workspace/layout.ts";
import type { CheckoutResult } from "../core/checkout.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import { hasOtherAuthors } from "./authors.ts";
import { ownCommit } from "./git-versions.ts";
import { RECEIPTS } from "./receipts.ts";
import { type AgentDirectory, type SettingsContents, unapprovedIn } from "./unapproved.ts";

const MOST_NAMED = 20;

export function directoryOf(workspace: Workspace): AgentDirectory {
  const { session, root, saved } = workspace;
  return { session, root, directory: root, layout: workspace.layout(saved) };
}

export const namesOf = (files: SettingsContents[]): string[] => files.map(({ path }) => showPath(path));

/** Lists the workspace's files that the user must approve before Waymark starts `agent`. */
export async function unapprovedFor(workspace: Workspace, agent: AgentName): Promise<string[]> {
  return namesOf(await unapprovedIn(directoryOf(workspace), [agent]));
}

/** Whether a checkout can write anything that another device wrote. Where it cannot, it does no further work. */
export async function mayReceive({ device, session }: Workspace): Promise<boolean> {
  return (await hasOtherAuthors(session)) || (await device.table(RECEIPTS).values()).length > 0;
}

/** Runs a checkout, and then stores the receipts of the settings that need approval. It names them if it wrote any. */
export async function nameReceivedSettings<Result extends CheckoutResult>(
  workspace: Workspace,
  write: () => Promise<Result>,
): Promise<Result> {
  if (!(await mayReceive(workspace))) return write();
  const { device, root, call } = workspace;
  const repository = await Repository.at(device.git, root);
  const before = repository && (await ownCommit(repository));
  const isOpening = device.workspaces.get(root)?.session !== workspace.session.id;
  const result = await write();
  const checkout = { written: new Set(result.changes.map(({ path }) => toRepoPath(path))), ownCommit: before };
  await nameUnapproved(
    { ...directoryOf(workspace), checkout },
    (path) => isOpening || checkout.written.has(path),
    call,
  );
  return result;
}

/** As after a checkout, for a directory that was written whole and is not a workspace. It may become one later. */
export function nameExtractedSettings(
  session: Session,
  layout: Layout,
  root: string,
  written: Set<RepoPath>,
  call: Call,
): Promise<void> {
  return nameUnapproved(
    { session, root, directory: root, layout, checkout: { written, ownCommit: null } },
    () => true,
    call,
  );
}

/** Stores the receipts of the settings that need approval, and names them all if any of them `isNew`. */
async function nameUnapproved(place: AgentDirectory, isNew: (path: RepoPath) => boolean, call: Call): Promise<void> {
  try {
    const names = namesOf(await unapprovedIn(place, AgentName.options));
    const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "";
    if (names.some((name) => isNew(toRepoPath(name))))
      call.warn(
        `another device wrote agent settings that can run commands: ${names.slice(0, MOST_NAMED).join(", ")}${more}; ` +
          "`waymark resume` shows them and asks for your approval, so do not start an agent here by hand before that",
      );
  } catch (error) {
    call.warn(`the agents' settings could not be checked: ${explain(error).message}; \`waymark resume\` checks again`);
  }
}
