import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { sameContents } from "../../timeline/facts.ts";
import { type ConversationCheckout, checkOutForUndo } from "../conversation/checkout.ts";
import { auditFact } from "../core/audit-fact.ts";
import type { CheckoutPlan } from "../core/checkout.ts";
import type { Device } from "../core/device.ts";
import { takeBackDiscard, takeBackDrop } from "./drop.ts";

interface Undone extends ConversationCheckout {
  /** The command that was taken back. */
  undone: string;
  checkpoint: CheckpointId | null;
}

/** Takes back the last restore, merge or drop made in this workspace. Each further undo goes one step further back. */
export function undo(device: Device, { cwd }: Request<"undo">, call: Call): Promise<Undone> {
  return device.workspaces.use(cwd, call, async (workspace) => {
    const { session, root } = workspace;
    const steps = await device.undoLog.steps(root);
    const step = steps.pop();
    if (!step)
      throw new WaymarkError(
        "nothing-to-undo",
        "there is nothing to undo here",
        "`waymark log --all` lists all that can be restored",
      );
    const changes = [device.undoLog.set(root, steps)];
    if (step.kind !== "move") {
      if (step.kind === "drop") await takeBackDrop(workspace, step.drop, changes);
      else await takeBackDiscard(workspace, step, changes);
      return { undone: "drop", checkpoint: workspace.position, wip: null, changes: [], resume: null, switched: false };
    }
    const wip = (await device.captures.list(session.id, "wip")).find(({ id }) => id === step.wip);
    if (wip) changes.push(...device.captures.consume(wip, device.clock.now()));
    // An unedited merge result needs no WIP capture while its source is there, because merging again gives it back.
    const source = workspace.record.merging?.source;
    const merged = step.action === "merge" && !(source && session.timeline.isDropped(source)) ? step.result : undefined;
    const untouched = merged && sameContents(merged, (await workspace.snapshot()).contents);
    const plan: CheckoutPlan = {
      ...step.place,
      action: "undo",
      contents: step.contents,
      ignored: step.ignored,
      wasCaptured: true,
      replacing: step.ignoredWritten,
      undoable: false,
      leaving: untouched ? "auto" : "wip",
      changes,
      facts: [
        auditFact(device, "undo", workspace.position, session.timeline.surviving(step.place.position), {
          undone: step.action,
          unsaved: step.wip !== null,
        }),
      ],
    };
    const result = await checkOutForUndo(workspace, plan, step);
    return { undone: step.action, checkpoint: workspace.position, ...result };
  });
}
