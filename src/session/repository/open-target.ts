import { existsSync, statSync } from "node:fs";
import { readdir, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import type { Request } from "../../api/operations.ts";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import {
  addWorktree,
  branchSlug,
  checkTreeIsSafe,
  clone,
  copyCommits,
  fetchInto,
  initialise,
  parentsOf,
  switchTo,
} from "../../git/repository/prepare.ts";
import { errorOutput } from "../../git/repository/remote.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { makeDirectories } from "../../runtime/umask.ts";
import { StoredParcels } from "../../sync/stored-parcels.ts";
import type { Anchor } from "../../timeline/facts.ts";
import { checkSpellings, listingOf, probeAt } from "../../workspace/names.ts";
import { fetchAnchor } from "../core/anchors.ts";
import { Session } from "../core/session.ts";
import { isEmptyOrMissing, realPath } from "../state/paths.ts";
import { refuseHome } from "./refuse-home.ts";
import { sharesHistory } from "./same-repository.ts";

/** Where a session is to be opened. */
export interface OpenTarget {
  root: string;
  kind: "existing" | "worktree" | "clone" | "directory";
}

export const branchFor = ({ header }: Session): string => `waymark/${branchSlug(header.name)}`;

/** Chooses the directory to open a session in. `around` is the repository that the caller is in. */
export async function chooseRoot(
  { device, header }: Session,
  request: Request<"open">,
): Promise<{ root: string; around: Repository | null }> {
  const here = device.workspaces.rootOf(request.cwd);
  const around = await Repository.at(device.git, here);
  const inPlace = around !== null || device.workspaces.get(here) !== undefined || isEmptyOrMissing(here);
  const fallback = inPlace ? here : join(here, branchSlug(header.directory));
  const root = request.directory === undefined ? fallback : realPath(resolve(request.cwd, request.directory));
  return { root, around };
}

/** Chooses the directory, and makes it if it is new. Its repository, if it has one, then has the anchor. */
export async function prepareTarget(
  session: Session,
  anchor: Anchor,
  request: Request<"open">,
  call: Call,
): Promise<OpenTarget> {
  const { device, header } = session;
  const { root, around } = await chooseRoot(session, request);
  refuseHome(device, root, device.settings.at(null).limits["allow-home"]);
  if (statSync(root, { throwIfNoEntry: false })?.isDirectory() === false)
    throw new WaymarkError("no-such-directory", `${root} is a file`, "give a directory");
  if (!isEmptyOrMissing(root)) {
    const top = device.workspaces.rootOf(root);
    const repository = await Repository.at(device.git, top);
    const open = device.workspaces.get(top);
    const ownProject = open && (await Session.at(device, open))?.header.project === header.project;
    const fits = repository?.format === header.format && (await isRelated(session, anchor, repository, call));
    if (!(request.force || ((ownProject || fits) && (top === root || request.directory === undefined)))) {
      const what = top !== root ? `${root} is not empty` : `${root} does not look like a copy of ${header.directory}`;
      throw new WaymarkError(
        "wrong-directory",
        what,
        "give a new directory; or pass --force, and its files are captured and then replaced",
      );
    }
    const own = top === root ? repository : null;
    if (own) await ensureAnchorIn(session, anchor, own, call);
    return { root, kind: "existing" };
  }
  if (anchor.commit === null) {
    makeDirectories(root);
    return { root, kind: "directory" };
  }
  if (around?.format === header.format && (await isRelated(session, anchor, around, call))) {
    await ensureAnchorIn(session, anchor, around, call);
    await checkSpellings(listingOf(session.objects, anchor.tree), probeAt(root));
    call.progress({ step: "making a worktree" });
    await addWorktree(around, root, branchFor(session), anchor.commit);
    return { root, kind: "worktree" };
  }
  const repository = await undoingOnFailure(root, async () => {
    const made = await makeRepository(session, anchor, root, call);
    await ensureAnchorIn(session, anchor, made, call);
    await checkSpellings(listingOf(session.objects, anchor.tree), probeAt(root));
    return made;
  });
  await switchTo(repository, branchFor(session), anchor.commit, { files: true });
  return { root, kind: "clone" };
}

/** Runs `work`, which makes a repository with no files in the empty or missing `root`, and removes it if `work` fails. */
async function undoingOnFailure(root: string, work: () => Promise<Repository>): Promise<Repository> {
  const existed = existsSync(root);
  try {
    return await work();
  } catch (error) {
    // Remove only a lone `.git` with no index: anything more may be a repository that someone else made meanwhile.
    const names = await readdir(root).catch(() => []);
    if (names.join() === ".git" && !existsSync(join(root, ".git", "index")))
      await rm(existed ? join(root, ".git") : root, { recursive: true, force: true });
    throw error;
  }
}

/** Whether the repository is a copy of the session's project, as far as that can be told. */
async function isRelated(session: Session, anchor: Anchor, repository: Repository, call: Call): Promise<boolean> {
  const { objects } = session;
  if (await sharesHistory(session, repository)) return true;
  if (!(await repository.commit("HEAD"))) return (await readdir(repository.root)).join() === ".git";
  const remote = await repository.remote();
  const wanted = anchor.pushed ?? anchor.commit;
  if (!wanted || !anchor.commit) return false;
  if (remote) await fetchInto(repository, remote, wanted, objects.bounds(), call);
  if (await repository.commit(wanted)) return true;
  if (anchor.pushed) return false;
  await fetchAnchor(session, anchor, call);
  const traces = [
    ...(await parentsOf(objects, anchor.commit)),
    ...[...(await objects.tree(anchor.tree)).values()].map(({ oid }) => oid),
  ];
  return /^\w+ (commit|tree|blob) [1-9]/m.test(
    await repository.git.text(["cat-file", "--batch-check"], { input: traces.join("\n") }),
  );
}

async function makeRepository(session: Session, anchor: Anchor, root: string, call: Call): Promise<Repository> {
  const { device, header, timeline } = session;
  // A retired blob counts, since `gc` keeps it while it is the only copy.
  const local =
    new StoredParcels(timeline, new Set()).hasWhole(anchor) || (await session.localObjects.holds([anchor.tree]));
  let cloned = false;
  if (header.remote !== null) {
    call.progress({ step: `cloning ${header.remote}` });
    try {
      await clone(device.git, header.remote, root, session.objects.bounds(), call);
      cloned = true;
    } catch (error) {
      if (codeOf(error) !== "git-failed" && !(local && codeOf(error) === "remote-too-slow")) throw error;
      const cause = `${header.remote} could not be cloned: ${errorOutput(messageOf(error))}`;
      if (!local)
        throw new WaymarkError(
          "clone-failed",
          cause,
          "check your access to it, or run `waymark open` in a clone that you have",
        );
      call.warn(`the new repository starts at the anchor and has no remote, since ${cause}`);
    }
  }
  if (!cloned) {
    await fetchAnchor(session, anchor, call);
    await initialise(device.git, root, header.format, branchFor(session));
  }
  const repository = await Repository.at(device.git, root);
  if (!repository)
    throw new WaymarkError(
      "clone-failed",
      `git cannot use the new repository in ${root}`,
      "remove the directory, and try again",
    );
  return repository;
}

/** Makes sure that both the repository and this device's object store have the anchor. */
export async function ensureAnchorIn(
  session: Session,
  anchor: Anchor,
  repository: Repository,
  call: Call,
): Promise<void> {
  const { commit, pushed } = anchor;
  if (commit === null || repository.format !== session.header.format) return fetchAnchor(session, anchor, call);
  const remote = await repository.remote();
  if (remote && pushed && !(await repository.commit(pushed)))
    await fetchInto(repository, remote, pushed, session.objects.bounds(), call);
  await fetchAnchor(session, anchor, call, repository);
  if ((await repository.commit("HEAD")) === commit) return;
  await checkTreeIsSafe(session.objects, anchor.tree);
  if (await repository.commit(commit)) return;
  const from = (await session.localObjects.anchorRange(commit))?.from ?? null;
  await copyCommits(repository, session.objects, { commit, from: from && (await repository.commit(from)) });
}
