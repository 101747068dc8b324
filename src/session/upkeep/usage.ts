import { join } from "node:path";
import type { Output } from "../../api/operations.ts";
import { explain } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import type { StoredObject } from "../../store/contract/store.ts";
import { rebuiltTranscriptBytes } from "../conversation/rebuilt.ts";
import type { Device } from "../core/device.ts";
import { addUse, type DiskUse, measureAll, NO_USE, namesIn } from "./disk-use.ts";

interface Usage {
  device: Output<"usage">["device"];
  /** Null where the store cannot be reached. */
  spaces: { name: string; objects: number | null; bytes: number | null }[];
}

export const sizeOf = (objects: StoredObject[]): number => objects.reduce((sum, { size }) => sum + size, 0);

/** The folders of the home folder that are reported by name. The rest is `other`. */
const FOLDERS = ["objects", "state", "stores", "recordings", "logs"];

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
    logs: of(["logs"]).bytes,
    other: of(names.slice(FOLDERS.length)).bytes,
    shared: of(names).shared,
    transcripts,
    total: of(names).disk + transcripts,
  };
}

export async function usage(device: Device, call: Call): Promise<Usage> {
  const spaces = device.spaces.all().map(async ({ name, store }) => {
    const listed = await store.list("").catch((error: unknown) => call.warn(explain(error).message));
    return { name, objects: listed ? listed.length : null, bytes: listed ? sizeOf(listed) : null };
  });
  return { spaces: await Promise.all(spaces), device: await deviceUsage(device) };
}
