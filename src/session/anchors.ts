import type { Call } from "../call.ts";
import { codeOf, messageOf, WaymarkError } from "../errors.ts";
import { checkDelivered } from "../git/packs.ts";
import { fetchCommit } from "../git/remote.ts";
import type { Repository } from "../git/repository.ts";
import { seed } from "../git/seed.ts";
import type { Oid } from "../ids.ts";
import type { Settings } from "../settings.ts";
import { short } from "../short-id.ts";
import type { Change } from "../store/database.ts";
import { type Holdings, rangeOf } from "../sync/holdings.ts";
import { fetchAnchorParcel } from "../sync/parcels.ts";
import type { Cargo } from "../sync/replica.ts";
import type { Anchor } from "../timeline/facts.ts";
import type { Session } from "./session.ts";

export function emptyAnchor(tree: Oid): Anchor {
  return { commit: null, tree, pushed: null, subject: "", author: "", time: 0 };
}

/** Takes an anchor from a repository that has it. The changes record that it is held. */
export async function seedAnchor(holdings: Holdings, repository: Repository, anchor: Anchor): Promise<Change[]> {
  const { commit, tree } = anchor;
  if (commit === null) return [];
  if (await holdings.anchorRange(commit)) return holdTree(holdings, commit, tree);
  const range = rangeOf(commit, anchor);
  const history =
    range.from && (await repository.commit(range.from)) ? [{ commit: range.from, from: null }, range] : [];
  await seed(holdings.objects, repository, history.length > 0 ? history : [{ commit, from: null }]);
  if ((await holdings.objects.treeOf(commit)) !== tree) throw wrongAnchor(commit);
  if (history.length === 0) return holdings.holdAnchor({ commit, from: null }, tree);
  return history.flatMap((part) => holdings.holdAnchor(part, tree));
}

/** A commit may be here only as the start of another anchor's history, and then its tree is not yet known to be whole. */
async function holdTree(holdings: Holdings, commit: Oid, tree: Oid): Promise<Change[]> {
  if (await holdings.holds([tree])) return [];
  if ((await holdings.objects.treeOf(commit)) !== tree) throw wrongAnchor(commit);
  return holdings.hold([tree]);
}

/** What of a new anchor must travel: nothing that the git remote has, unless the settings say so. */
export function anchorCargo({ commit, pushed }: Anchor, settings: Settings): Cargo[] {
  if (commit === null) return [];
  if (pushed === null || settings.sync["upload-anchor"] === "always") return [{ kind: "anchor", commit, from: null }];
  return pushed === commit ? [] : [{ kind: "anchor", commit, from: pushed }];
}

function wrongAnchor(commit: Oid): WaymarkError {
  return new WaymarkError(
    "bad-anchor",
    `the session's anchor ${short(commit)} is not the commit that it claims to be`,
    "start a new session on the device that made this one",
  );
}

/** Brings an anchor to this device: from a clone that has it, else from the store, else from the git remote. */
export async function fetchAnchor(
  session: Session,
  anchor: Anchor,
  call: Call,
  clone: Repository | null = null,
): Promise<void> {
  const { holdings, objects, device, timeline } = session;
  const { commit, tree } = anchor;
  if (commit === null) {
    if (tree !== objects.emptyTree) throw wrongAnchor(tree);
    return;
  }
  if (await holdings.anchorRange(commit)) {
    const changes = await holdTree(holdings, commit, tree);
    return changes.length > 0 ? device.database.write(changes) : undefined;
  }
  const clones = clone ? [clone] : await device.workspaces.repositoriesOf(session);
  const cloneWith = async (wanted: Oid): Promise<Repository | undefined> => {
    for (const repository of clones)
      if (repository.format === objects.format && (await repository.commit(wanted))) return repository;
    return undefined;
  };
  const source = await cloneWith(commit);
  if (source) return device.database.write(await seedAnchor(holdings, source, anchor));

  const parcels = timeline.facts("anchor-parcel").filter((parcel) => parcel.commit === commit);
  const partial = parcels.find(({ from }) => from !== null);
  const olderSource = partial?.from ? await cloneWith(partial.from) : undefined;
  const parcel = olderSource ? partial : (parcels.find(({ from }) => from === null) ?? partial);
  const needed = parcel ? parcel.from : commit;
  if (needed && olderSource) await seed(objects, olderSource, [{ commit: needed, from: null }]);
  else if (needed) await fetchFromRemote(session, needed, call);
  if (parcel) await fetchAnchorParcel(await session.space.sync.route(session.id, call), parcel);

  if ((await objects.treeOf(commit)) !== tree) throw wrongAnchor(commit);
  const older = parcel?.from ? await objects.treeOf(parcel.from) : null;
  await checkDelivered(objects, { roots: [tree], from: older ? [older] : [] });
  const ranges = [
    { commit, from: parcel?.from ?? null },
    ...(parcel?.from ? [{ commit: parcel.from, from: null }] : []),
  ];
  await device.database.write(ranges.flatMap((range) => holdings.holdAnchor(range, tree)));
}

async function fetchFromRemote({ header, objects }: Session, commit: Oid, call: Call): Promise<void> {
  const missing = (cause: string): WaymarkError =>
    new WaymarkError(
      "anchor-missing",
      `the commit ${short(commit)}, which this session builds on, is not on this device, and ${cause}`,
      "run this in a clone that has the commit, or check your access to the git remote",
    );
  if (header.remote === null) throw missing("the session has no git remote");
  call.progress({ step: `fetching the anchor from ${header.remote}` });
  await fetchCommit(objects, header.remote, commit, call).catch((error: unknown) => {
    throw codeOf(error) === "git-failed" ? missing(messageOf(error)) : error;
  });
}
