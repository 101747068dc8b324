import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { type Contents, sameContents } from "../../timeline/facts.ts";
import { hasUnsavedTurns } from "../conversation/new-messages.ts";
import type { Device } from "../core/device.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";

/** Where a workspace stands, and what it holds that no checkpoint does. */
export interface LocalWork {
  root: string;
  session: Session;
  position: CheckpointId | null;
  /** The files on disk, if they differ from the position's. */
  unsavedFiles: Contents | null;
  unsavedTurns: boolean;
  /** Another device has committed or pulled at this position since, and git here has not moved on by itself. */
  lacksCommits: boolean;
}

export const isUnsaved = (local: LocalWork): boolean => local.unsavedFiles !== null || local.unsavedTurns;

function lacksCommits({ device, session: { timeline }, position, record }: Workspace): boolean {
  const states = [
    ...timeline.facts("checkpoint").filter(({ id }) => id === position),
    ...timeline.facts("git").filter(({ checkpoint }) => checkpoint === position),
  ];
  const [last, head] = [states.at(-1), record.git?.head];
  return (
    !!last?.git &&
    last.stamp.device !== device.identity.id &&
    last.git.head !== head &&
    states.some(({ git }) => git?.head === head)
  );
}

/** Null if no session is open in `root`. */
export function localWork(device: Device, root: string, call: Call): Promise<LocalWork | null> {
  return device.workspaces.withLock(root, call, async (workspace) => {
    if (!workspace) return null;
    const { contents } = await workspace.snapshot();
    const { session, position, saved } = workspace;
    const unsavedFiles = sameContents(contents, saved) ? null : contents;
    return {
      root,
      session,
      position,
      unsavedFiles,
      lacksCommits: lacksCommits(workspace),
      unsavedTurns: await hasUnsavedTurns(workspace, { mayFetch: true }),
    };
  });
}
