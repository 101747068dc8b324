import type { Call } from "../call.ts";
import type { CheckpointId, Oid } from "../ids.ts";
import { baseOf } from "./behind-base.ts";
import type { Device } from "./device.ts";
import { type Locator, withView } from "./points.ts";

export interface Base {
  branch: string | null;
  commit: Oid | null;
  subject: string;
  author: string;
  time: string | null;
  published: { checkpoint: CheckpointId; branch: string; commit: Oid; time: string } | null;
}

/** The session's base branch and anchor, and what it last published on them. */
export function base(device: Device, request: Locator, call: Call): Promise<Base> {
  return withView(device, request, call, async ({ session }) => {
    const { commit, subject, author, time } = session.anchor;
    const last = session.timeline.facts("publish").at(-1);
    return {
      branch: baseOf(session),
      commit,
      subject,
      author,
      time: commit && new Date(time).toISOString(),
      published: last
        ? {
            checkpoint: last.checkpoint,
            branch: last.branch,
            commit: last.commit,
            time: new Date(last.time).toISOString(),
          }
        : null,
    };
  });
}
