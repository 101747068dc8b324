import { join } from "node:path";
import { DIST } from "../../src/api/home.ts";
import type { webOperations } from "../../src/api/operations/web.ts";
import { base } from "../../src/session/base.ts";
import { file } from "../../src/session/file.ts";
import { invites } from "../../src/session/invites.ts";
import { Session } from "../../src/session/session.ts";
import { announceEdits } from "../edit-events.ts";
import type { Feature } from "../host.ts";
import { listenOnLoopback, type WebListener } from "../web-listener.ts";
import { SignIns } from "../web-sign-ins.ts";

export const webFeature: Feature<typeof webOperations> = (host) => {
  const signIns = new SignIns(host.device.clock);
  let listening: Promise<WebListener> | null = null;

  async function listen(): Promise<WebListener> {
    try {
      const listener = await listenOnLoopback(host.api(), signIns, join(DIST, "web"));
      host.onStop(listener.close);
      announceEdits(host.device);
      return listener;
    } catch (error) {
      listening = null;
      throw error;
    }
  }

  return {
    async ui(device, { cwd, session: name }, call) {
      const { workspaces } = device;
      const root = workspaces.rootOf(cwd);
      const session = name === undefined ? workspaces.get(root)?.session : (await Session.find(device, name)).id;
      listening ??= listen();
      const { origin } = await listening;
      const { code, expires } = signIns.issue(root, call.env);
      // A browser sends the fragment to no server, and puts it in no `Referer`.
      const url = `${origin}/${session ? `sessions/${session}` : ""}#code=${code}`;
      return { url, expires: new Date(expires).toISOString() };
    },
    base,
    file,
    invites,
  };
};
