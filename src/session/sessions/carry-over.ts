// Gives an ordinary session what its provisional one had. The two may be in different spaces and object stores. Objects
// are copied at once, and all else is written with the session's first edit, so a save that fails changes nothing.

import type { Change } from "../../database/database.ts";
import { Oid } from "../../domain/ids.ts";
import { copyTree } from "../../git/objects/copy-tree.ts";
import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { subjectOf } from "../../timeline/catalogue.ts";
import { anchorId } from "../../timeline/facts.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";

/** Makes the first edit in `to`, whose session is not recorded yet, replace the provisional session of `from`. */
export async function carryOver(from: Workspace, to: Workspace): Promise<void> {
  const { device, session: source, root } = from;
  const changes = source.objects === to.session.objects ? [] : await moveObjects(source, to);
  // These are measured against the anchor, and git may have moved on since the first turn.
  if (anchorId(from.anchor) === anchorId(to.anchor)) to.record = { ...to.record, arrivals: from.record.arrivals };
  else changes.push(device.undoLog.set(root, []));
  // Going back to a capture from before a pull must keep what the pull brought.
  const { git } = to.record;
  if (git && (from.record.git?.led || anchorId(from.anchor) !== anchorId(to.anchor)))
    to.record = { ...to.record, git: { ...git, led: { anchor: to.anchor, era: 0 } } };
  // Earlier anchors are left behind, since their commits would be uploaded.
  to.unrecorded?.facts.push(...source.timeline.allFacts().filter(({ type }) => type === "audit" || type === "commits"));
  const listing = (await source.space.replica.catalogue()).allFacts().filter((fact) => subjectOf(fact) === source.id);
  to.session.beginning = { kind: "replacing", from: source.space, listing, changes };
}

/** Copies the session's trees to the store of `to`, and returns the changes that make its rows belong there. */
async function moveObjects(source: Session, { session: target, anchor }: Workspace): Promise<Change[]> {
  const { device } = source;
  const copy = treeCopier(source, target);
  // Each capture is copied as a change to the one before, so that a long conversation is read once.
  let last = { ...target.baseContents(anchor), context: target.objects.emptyTree };
  for (const { contents, context } of await device.captures.list(source.id)) {
    last = {
      files: await copy(contents.files, last.files),
      raw: await copy(contents.raw, last.raw),
      context: context ? await copy(context, last.context) : last.context,
    };
  }
  const left = device.features.flatMap(({ onStoreLeft }) => onStoreLeft?.(source) ?? []);
  return [...(await movedRows(source, target, (tree) => copy(tree, last.files))), ...left];
}

/** Makes a function that copies a tree, but for what it shares with `known`. It passes over an id that is no tree's. */
function treeCopier({ objects: from }: Session, { objects: to }: Session): (tree: Oid, known: Oid) => Promise<Oid> {
  const done = new Set<Oid>();
  return async (tree, known) => {
    if (done.has(tree)) return tree;
    if ((await from.info(tree))?.type !== "tree") return known;
    const writer = new ObjectWriter(to);
    await copyTree(from, writer, tree, known);
    await writer.flush();
    done.add(tree);
    return tree;
  };
}

/**
 * Copies each tree that a row of the session names, and returns the changes that move those rows and their pins. It goes
 * by the rows' text, so that it misses no feature's table: ids are too long to match by chance.
 */
async function movedRows(source: Session, target: Session, copy: (tree: Oid) => Promise<Oid>): Promise<Change[]> {
  const { device, id } = source;
  const [from, to] = [`"${source.space.id}"`, `"${target.space.id}"`];
  const changes: Change[] = [];
  for (const definition of device.tables) {
    const table = device.table(definition);
    for (const [key, row] of await table.entries(definition.scope === "session" ? id : "")) {
      const text = JSON.stringify(row);
      if (!key.startsWith(id) && !text.includes(`"${id}"`)) continue;
      for (const [oid] of text.matchAll(/(?<=")[0-9a-f]{40}([0-9a-f]{24})?(?=")/g)) await copy(Oid.parse(oid));
      if (from !== to && text.includes(from)) changes.push(table.put(key, JSON.parse(text.replaceAll(from, to))));
      const pin = definition.pinOf?.([key, row]);
      if (pin === undefined) continue;
      const trees = await source.localObjects.pinned(pin);
      for (const tree of trees) await copy(tree);
      changes.push(source.localObjects.pin(pin, []), target.localObjects.pin(pin, trees));
    }
  }
  return changes;
}
