import type { Request } from "../../api/operations.ts";
import type { Oid } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { baseUnder } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { withView } from "../core/points.ts";
import { describePublication, type Publication } from "../following/published.ts";
import type { BaseCheck } from "../repository/behind-base.ts";
import { baseOf, checkBaseNow, warnOfBase } from "../repository/behind-base.ts";

interface Base {
  branch: string | null;
  commit: Oid | null;
  subject: string;
  author: string;
  time: string | null;
  published: Publication | null;
}

/** The session's base branch and anchor, and what it last published on them. */
export function base(device: Device, request: Request<"base">, call: Call): Promise<Base> {
  return withView(device, request, call, async ({ session }) => {
    const { commit, subject, author, time } = baseUnder(session.anchor);
    const last = session.timeline.facts("publish").at(-1);
    return {
      branch: baseOf(session),
      commit,
      subject,
      author,
      time: commit && new Date(time).toISOString(),
      published: last ? describePublication(session.timeline, last) : null,
    };
  });
}

/** Asks the git remote now whether the base has moved. */
export function checkBase(device: Device, { cwd }: Request<"checkBase">, call: Call): Promise<BaseCheck> {
  return device.workspaces.use(cwd, call, async (workspace) => {
    const check = await checkBaseNow(workspace);
    await warnOfBase(workspace.session, call);
    return check;
  });
}
