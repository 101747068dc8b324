import type { Call } from "../call.ts";
import { WaymarkError } from "../errors.ts";
import type { CheckpointId } from "../ids.ts";
import { sameContents } from "../timeline/facts.ts";
import { auditFact } from "./audit-fact.ts";
import { type Return, travelBack } from "./conversation/go-back.ts";
import type { Device } from "./device.ts";
import { takeBackDiscard, takeBackDrop } from "./drop.ts";
import type { Journey } from "./travel.ts";

export interface Undone extends Return {
  /** The command that was taken back. */
  undone: string;
  checkpoint: CheckpointId | null;
}

/** Takes back the last restore, merge or drop made in this workspace. Each further undo goes one step further back. */
export function undo(device: Device, { cwd }: { cwd: string }, call: Call): Promise<Undone> {
  return device.workspaces.use(cwd, call, async (workspace) => {
    const { session, root } = workspace;
    const steps = await device.workspaces.undoSteps(root);
    const step = steps.pop();
    if (!step)
      throw new WaymarkError(
        "nothing-to-undo",
        "there is nothing to undo here",
        "`waymark log --all` lists all that can be restored",
      );
    const changes = [device.workspaces.setUndoSteps(root, steps)];
    if (step.kind !== "move") {
      if (step.kind === "drop") await takeBackDrop(session, step.drop, changes);
      else await takeBackDiscard(workspace, step, changes);
      return { undone: "drop", checkpoint: workspace.position, wip: null, changes: [], resume: null, switched: false };
    }
    const wip = (await device.captures.list(session.id, "wip")).find(({ id }) => id === step.wip);
    if (wip) changes.push(...device.captures.consume(wip, device.clock.now()));
    // A merge's own result is nobody's work, and merging again gives it back.
    const merged = step.action === "merge" ? step.result : undefined;
    const untouched = merged && sameContents(merged, (await workspace.snapshot()).contents);
    const journey: Journey = {
      ...step.place,
      action: "undo",
      contents: step.contents,
      undoable: false,
      leaving: untouched ? "auto" : "wip",
      changes,
      facts: [auditFact(device, "undo", workspace.position, session.timeline.surviving(step.place.position))],
    };
    const arrival = await travelBack(workspace, journey, step);
    return { undone: step.action, checkpoint: workspace.position, ...arrival };
  });
}
