import { join } from "node:path";
import type { Output } from "../../api/operations.ts";
import { explain } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import { rebuiltTranscriptBytes } from "../conversation/rebuilt.ts";
import type { Device } from "../core/device.ts";
import type { Space } from "../core/space.ts";
import { addUse, type DiskUse, measureAll, NO_USE, namesIn } from "./disk-use.ts";

interface Usage {
  device: Output<"usage">["device"];
  spaces: Output<"usage">["spaces"];
}

const sizeOf = (objects: { size: number }[]): number => objects.reduce((sum, { size }) => sum + size, 0);

/** The folders of the home folder that are reported by name. The rest is `other`. */
const FOLDERS = ["objects", "state", "stores", "recordings", "search", "logs"];

export async function objectBytes(device: Device): Promise<number> {
  const folder = join(device.home, "objects");
  return (await measureAll([folder])).uses.get(folder)?.bytes ?? 0;
}

async function deviceUsage(device: Device): Promise<Usage["device"]> {
  const names = [...FOLDERS, ...(await namesIn(device.home)).filter((name) => !FOLDERS.includes(name))];
  const { uses } = await measureAll(names.map((name) => join(device.home, name)));
  const of = (some: string[]): DiskUse =>
    some.map((name) => uses.get(join(device.home, name)) ?? NO_USE).reduce(addUse, NO_USE);
  const transcripts = await rebuiltTranscriptBytes(device);
  return {
    objects: of(["objects"]).bytes,
    captures: (await device.captures.list()).reduce((sum, { bytes }) => sum + bytes, 0),
    state: of(["state"]).bytes,
    stores: of(["stores"]).bytes,
    recordings: of(["recordings"]).bytes,
    search: of(["search"]).bytes,
    logs: of(["logs"]).bytes,
    other: of(names.slice(FOLDERS.length)).bytes,
    shared: of(names).shared,
    transcripts,
    total: of(names).disk + transcripts,
  };
}

/** Measures a space's store. Old versions count, since they take room and are billed. */
async function storeUsage({ name, store }: Space, call: Call): Promise<Usage["spaces"][number]> {
  const listed = await store.list("").catch((error: unknown) => call.warn(explain(error).message));
  if (!listed) return { name, objects: null, bytes: null };
  try {
    const old = ((await store.oldVersions?.list("")) ?? []).filter(({ isMarker }) => !isMarker);
    const oldVersions = old.length > 0 ? { objects: old.length, bytes: sizeOf(old) } : undefined;
    return { name, objects: listed.length + old.length, bytes: sizeOf(listed) + sizeOf(old), oldVersions };
  } catch (error) {
    const { message, hint } = explain(error);
    call.warn(`the figure for ${name} leaves out any old versions that its store keeps: ${message}; ${hint}`);
    return { name, objects: listed.length, bytes: sizeOf(listed) };
  }
}

export async function usage(device: Device, call: Call): Promise<Usage> {
  const spaces = await Promise.all(device.spaces.all().map((space) => storeUsage(space, call)));
  return { spaces, device: await deviceUsage(device) };
}
