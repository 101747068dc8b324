import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { LRUCache } from "lru-cache";
import { WaymarkError } from "../../domain/errors.ts";
import type { SessionId } from "../../domain/ids.ts";
import { MINUTE } from "../../runtime/durations.ts";
import { projectTest } from "../continue/same-project.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { realPath } from "../state/paths.ts";

/** Whether a project is the one in a directory. Finding that out runs git, which takes longer than a search. */
const verdicts = new LRUCache<string, boolean>({ max: 1000, ttl: MINUTE });

async function sessionsOfDirectory(device: Device, directory: string, all: Session[]): Promise<Session[]> {
  const root = device.workspaces.rootOf(realPath(directory));
  let test: ReturnType<typeof projectTest> | undefined;
  const found: Session[] = [];
  for (const session of all) {
    const { project, remote } = session.header;
    const key = JSON.stringify([device.home, root, device.workspaces.get(root)?.session, project, remote]);
    if (!verdicts.has(key)) {
      test ??= projectTest(device, root);
      const isOfProject = await test;
      if (!isOfProject) return [];
      verdicts.set(key, await isOfProject(session));
    }
    if (verdicts.get(key)) found.push(session);
  }
  return found;
}

/** Lists the sessions of the project that the user names: by its name, by its id, or by one of its directories. */
export async function sessionsOfProject(device: Device, name: string, cwd = "/"): Promise<SessionId[]> {
  const all = await Session.all(device);
  const isNamed = ({ header }: Session): boolean =>
    header.directory.toLowerCase() === name.toLowerCase() || header.project === name;
  const isPath = /^\.\.?$|\//.test(name);
  const directory = resolve(cwd, name);
  const named = isPath ? [] : all.filter(isNamed);
  // A clone may have another name on another device.
  const projects = new Set(named.map(({ header }) => header.project));
  if (named.length > 0) return all.filter(({ header }) => projects.has(header.project)).map(({ id }) => id);
  if (existsSync(directory)) return (await sessionsOfDirectory(device, directory, all)).map(({ id }) => id);
  const names = [...new Set(all.map(({ header }) => header.directory))].sort();
  throw new WaymarkError(
    "unknown-project",
    `no session is of a project "${name}", and there is no such directory`,
    names.length > 0 && names.length <= 20 ? `use one of ${names.join(", ")}` : "`waymark sessions` lists the projects",
  );
}
