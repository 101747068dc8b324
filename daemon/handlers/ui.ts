import { join } from "node:path";
import { DIST } from "../../src/api/home.ts";
import type { uiOperations } from "../../src/api/operations/ui.ts";
import type { Request } from "../../src/api/operations.ts";
import type { Locator } from "../../src/session/core/points.ts";
import { review } from "../../src/session/review/review.ts";
import { locate } from "../../src/session/sessions/landing.ts";
import { announceEdits } from "../browser/edit-events.ts";
import { listenOnLoopback, type WebListener } from "../browser/listener.ts";
import { SignIns } from "../browser/sign-ins.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const uiHandlers: HandlerGroup<typeof uiOperations> = (services) => {
  const signIns = new SignIns(services.device.clock);
  let listening: Promise<WebListener> | null = null;

  async function listen(): Promise<WebListener> {
    try {
      const listener = await listenOnLoopback(services.api(), signIns, join(DIST, "web"));
      services.onStop(listener.close);
      announceEdits(services.device);
      return listener;
    } catch (error) {
      listening = null;
      throw error;
    }
  }

  return {
    review,
    locate,
    async ui(device, { cwd, session: name, landing }: Request<"ui"> & Locator, call) {
      const { workspaces } = device;
      const root = workspaces.rootOf(cwd);
      const session = name ?? workspaces.get(root)?.session;
      listening ??= listen();
      const { origin } = await listening;
      const { code, expires } = signIns.issue(root, call.env);
      const view = landing ? `/review?at=${landing.checkpoint}` : "";
      // A browser sends the fragment to no server, and puts it in no `Referer`.
      const url = `${origin}/${session ? `sessions/${session}${view}` : ""}#code=${code}`;
      return { url, expires: new Date(expires).toISOString() };
    },
  };
};
