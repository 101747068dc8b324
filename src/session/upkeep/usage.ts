import { lstat, readdir } from "node:fs/promises";
import { join } from "node:path";
import { explain, nullIfMissing } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import type { StoredObject } from "../../store/contract/store.ts";
import type { Device } from "../core/device.ts";

interface Usage {
  device: { objects: number; captures: number; state: number };
  /** Null where the store cannot be reached. */
  spaces: { name: string; objects: number | null; bytes: number | null }[];
}

export const sizeOf = (objects: StoredObject[]): number => objects.reduce((sum, { size }) => sum + size, 0);

/** Adds up the sizes of the files under `path`. It leaves out hard links, which share a repository's disk space. */
async function bytesUnder(path: string): Promise<number> {
  const stats = await lstat(path).catch(nullIfMissing);
  if (!stats?.isDirectory()) return stats?.nlink === 1 ? stats.size : 0;
  let total = 0;
  for (const name of (await readdir(path).catch(nullIfMissing)) ?? []) total += await bytesUnder(join(path, name));
  return total;
}

export const objectBytes = (device: Device): Promise<number> => bytesUnder(join(device.home, "objects"));

export async function usage(device: Device, call: Call): Promise<Usage> {
  const captures = (await device.captures.list()).reduce((sum, { bytes }) => sum + bytes, 0);
  const spaces = device.spaces.all().map(async ({ name, store }) => {
    const listed = await store.list("").catch((error: unknown) => call.warn(explain(error).message));
    return { name, objects: listed ? listed.length : null, bytes: listed ? sizeOf(listed) : null };
  });
  return {
    spaces: await Promise.all(spaces),
    device: {
      objects: await objectBytes(device),
      captures,
      state: await bytesUnder(join(device.home, "state")),
    },
  };
}
