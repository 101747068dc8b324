import type { SessionId } from "../../ids.ts";
import type { Change } from "../../store/database.ts";
import { Supply } from "../../sync/supply.ts";
import type { Device } from "../device.ts";
import { deleteProposal, proposalsOf } from "../proposals/proposal.ts";
import { removeTakesOf } from "../recording/takes.ts";
import { localSteps } from "../runs/ledger.ts";
import type { Space } from "../space.ts";
import { markUntidy } from "./unwanted.ts";

/** The tables whose keys start with a session's id. */
const TABLES = ["bookmarks", "handoff", "left-merges", "run-steps", "update-stops", "update-decisions"];

/** Closes an erased session's workspaces, whose files stay, and returns the changes that forget the rest of it. */
export async function forget(device: Device, space: Space, id: SessionId): Promise<Change[]> {
  const changes = (await device.captures.list(id)).map((capture) => device.captures.delete(capture));
  for (const table of TABLES)
    for (const [key] of await device.database.entries(`${table}/${id}`)) changes.push({ key, value: null });
  await removeTakesOf(device, id);
  const session = await device.workspaces.sessionAt({ space: space.id, session: id });
  for (const record of device.workspaces.all().filter((workspace) => workspace.session === id)) {
    if (session) await device.database.write([session.holdings.pin(`conversation/${record.root}`, [])]);
    await device.workspaces.remove(record);
  }
  if (!session) return changes;
  for (const proposal of await proposalsOf(session)) changes.push(...deleteProposal(session, proposal));
  const steps = await localSteps(device).values(`${id}/`);
  for (const pin of [`update/${id}`, ...steps.map(({ step }) => `run/${step.id}`)])
    changes.push(session.holdings.pin(pin, []));
  const cargo = new Supply(session.timeline, new Set()).wanted(() => false);
  const trees = cargo.flatMap((item) => (item.kind === "trees" ? item.roots : []));
  return [...changes, markUntidy(device, space.id, session.header, [session.objects.emptyTree, ...trees])];
}
