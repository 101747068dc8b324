import type { Call } from "../call.ts";
import { WaymarkError } from "../errors.ts";
import type { Oid, SessionId } from "../ids.ts";
import { comparableTrees } from "../workspace/changes.ts";
import type { Device } from "./device.ts";
import { type Diff, describeDiff, fetchLayout } from "./diff.ts";
import { describer, type LogEntry } from "./log.ts";
import { type Locator, pointAt, resolveRef, withView } from "./points.ts";

export interface Details extends LogEntry, Diff {
  session: SessionId;
  anchor: Oid | null;
}

/** A checkpoint or capture, with what it changed since its parent. */
export function show(
  device: Device,
  request: Locator & { ref: string; patch?: boolean },
  call: Call,
): Promise<Details> {
  return withView(device, request, call, async (view) => {
    const point = await resolveRef(view, request.ref);
    if (point.kind === "base") {
      throw new WaymarkError(
        "not-a-checkpoint",
        `${request.ref} is the base, which has no changes of its own`,
        "see `waymark status`, or name a checkpoint from `waymark log`",
      );
    }
    const entry = describer(view)(point.kind === "checkpoint" ? point.checkpoint : point.capture);
    const parent = pointAt(view, entry.parent, point.anchor);
    const trees = await comparableTrees(
      view.session.objects,
      await fetchLayout(view, parent, call),
      await fetchLayout(view, point, call),
    );
    return {
      ...entry,
      session: view.session.id,
      anchor: point.anchor.commit,
      ...(await describeDiff(view, trees, [], request.patch ?? false)),
    };
  });
}
