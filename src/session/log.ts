import type { Call } from "../call.ts";
import type { CaptureId, CheckpointId } from "../ids.ts";
import type { Checkpoint } from "../timeline/timeline.ts";
import type { Capture } from "./captures.ts";
import type { Device } from "./device.ts";
import { type Locator, type View, withView } from "./points.ts";

export interface LogEntry {
  id: CheckpointId | CaptureId;
  parent: CheckpointId | null;
  title: string;
  description: string;
  kind: "checkpoint" | "wip" | "auto";
  author: string;
  device: string;
  time: string;
  /** It has no revision on the session's anchor yet. */
  pending: boolean;
  labels: string[];
  /** The workspace is at it. */
  current: boolean;
  agent: string | null;
  /** The tip that was merged to make this one. */
  mergedFrom: CheckpointId | null;
  /** The checkpoint that this one was merged into. */
  foldedInto: CheckpointId | null;
  published: boolean;
}

export interface LogRequest extends Locator {
  search?: string;
  all?: boolean;
}

/** The timeline with this device's captures, parents before children. */
export function log(device: Device, request: LogRequest, call: Call): Promise<LogEntry[]> {
  return withView(device, request, call, async (view) => {
    const describe = describer(view);
    const captures = await device.captures.list(view.session.id, request.all ? undefined : "wip");
    const entries = [...view.session.timeline.checkpoints(), ...captures].map(describe);
    const words = (request.search ?? "").toLowerCase().split(/\s+/).filter(Boolean);
    if (words.length === 0) return entries;
    return entries.filter(({ title, description, labels }) => {
      const text = [title, description, ...labels].join("\n").toLowerCase();
      return words.every((word) => text.includes(word));
    });
  });
}

export function describer({ session, workspace }: View): (item: Checkpoint | Capture) => LogEntry {
  const { timeline, space, device, anchor } = session;
  const position = workspace?.position;
  const labels = new Map<string, string[]>();
  for (const [label, id] of timeline.labels()) labels.set(id, [...(labels.get(id) ?? []), label]);
  const merges = timeline
    .facts("checkpoint")
    .filter(({ id, mergedFrom }) => mergedFrom !== null && !timeline.isDropped(id));
  const folded = new Map(merges.map(({ id, mergedFrom }) => [mergedFrom, id]));
  const published = timeline.facts("publish").at(-1)?.checkpoint;
  const cards = new Map([...space.membership.chain.members.keys()].map((id) => [id, space.membership.cardOf(id)]));

  return (item) => {
    const card = cards.get("kind" in item ? device.identity.id : item.device);
    const common = {
      id: item.id,
      title: item.title,
      author: card?.user ?? "",
      device: card?.device ?? "",
      time: new Date(item.time).toISOString(),
    };
    if ("kind" in item) {
      const blank = {
        description: "",
        pending: false,
        labels: [],
        current: false,
        agent: null,
        mergedFrom: null,
        foldedInto: null,
        published: false,
      };
      return { ...common, ...blank, kind: item.kind, parent: timeline.surviving(item.parent) };
    }
    return {
      ...common,
      kind: "checkpoint",
      parent: item.parent,
      description: item.description,
      pending: timeline.revision(item.id, anchor) === undefined,
      labels: labels.get(item.id) ?? [],
      current: item.id === position,
      agent: item.agent,
      mergedFrom: item.mergedFrom,
      foldedInto: folded.get(item.id) ?? null,
      published: item.id === published,
    };
  };
}
