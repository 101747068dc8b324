import pLimit from "p-limit";
import * as z from "zod";
import { Settings } from "../../config/settings.ts";
import { defineTable } from "../../database/table.ts";
import type { Device } from "../core/device.ts";

export const Autosave = Settings.shape.agents.shape.autosave.unwrap();
export type Autosave = z.infer<typeof Autosave>;

const SetupRecord = z.object({
  /** What `config.toml` said before the first run. Null if it left autosave to the default. */
  autosaveBefore: Autosave.nullable(),
  /** The files and folders that did not exist until `setup` wrote settings. */
  created: z.array(z.string()),
});
type SetupRecord = z.infer<typeof SetupRecord>;

export const SETUP = defineTable({ name: "setup", owner: "setup", scope: "device", row: SetupRecord });
const KEY = "device";

/** Lets one `setup` or removal at a time edit the settings files and the record. */
export const oneAtATime = pLimit(1);

/** Undefined unless `setup` has run on this device. */
export const setupRecord = (device: Device): Promise<SetupRecord | undefined> => device.table(SETUP).get(KEY);

export function writeRecord(device: Device, record: SetupRecord | null): Promise<void> {
  const table = device.table(SETUP);
  return device.database.write([record ? table.put(KEY, record) : table.delete(KEY)]);
}
