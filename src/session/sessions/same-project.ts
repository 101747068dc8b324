import { webAddress } from "../../git/publishing/forge.ts";
import { Repository } from "../../git/repository/repository.ts";
import { projectOf } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { sharesHistory } from "../repository/same-repository.ts";
import { describeProjectAt, isSameAddress } from "./project-identity.ts";

/** A hosted repository's owner and name. The host is left out, since each machine may have an SSH alias for it. */
const hostedPath = (url: string): string | undefined =>
  url.startsWith("/") ? undefined : webAddress(url)?.split("/").slice(3).join("/").toLowerCase();

/**
 * Returns a test of whether a session is of the project in `root`, or null if that holds neither a repository nor a
 * session. Shared history counts unless the two name different hosted repositories, as projects from one template do.
 */
export async function projectTest(
  device: Device,
  root: string,
): Promise<((session: Session) => Promise<boolean>) | null> {
  const record = device.workspaces.get(root);
  const [open, repository] = await Promise.all([record && Session.at(device, record), Repository.at(device.git, root)]);
  if (!open && !repository) return null;
  const urls = (await repository?.remotes())?.map(({ url }) => url) ?? [];
  const paths = urls.flatMap((url) => hostedPath(url) ?? []);
  const here = (await describeProjectAt(device, { root, repository })).project;
  return async (session) => {
    const { header } = session;
    const { project, remote } = projectOf(header);
    if (project === here || project === open?.header.project) return true;
    if (!repository || (!header.imported && repository.format !== header.format)) return false;
    if (remote !== null && urls.some((url) => isSameAddress(url, remote))) return true;
    const path = remote === null ? undefined : hostedPath(remote);
    if (path !== undefined && paths.length > 0 && !paths.includes(path)) return false;
    if (!header.imported) return sharesHistory(session, repository);
    if (path !== undefined && paths.includes(path)) return true;
    for (const commit of header.imported.commits ?? []) if (await repository.commit(commit)) return true;
    return false;
  };
}
