import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { editSettingsFiles } from "../../agents/index.ts";
import { settingIn, withSetting } from "../../config/edit-settings.ts";
import { nullIfMissing } from "../../domain/errors.ts";
import { decodeText } from "../../text/text-file.ts";
import type { Device } from "../core/device.ts";
import { Autosave, setupRecord } from "./record.ts";

const NAME = { table: "agents", key: "autosave" };

export const configFile = ({ home }: Device): string => join(home, "config.toml");

/** What `config.toml` itself says. Null if it leaves autosave to the default. */
export async function writtenAutosave(device: Device): Promise<Autosave | null> {
  const bytes = await readFile(configFile(device)).catch(nullIfMissing);
  return (bytes && Autosave.safeParse(settingIn(decodeText(bytes), NAME)).data) ?? null;
}

/**
 * Chooses autosave for a run that names none. The first run turns it on, and a later one keeps what the user chose.
 * Throws if `config.toml` is broken.
 */
export async function defaultAutosave(device: Device): Promise<Autosave> {
  const { autosave } = device.settings.at(null).agents;
  if (autosave !== "off") return autosave;
  return (await setupRecord(device)) && (await writtenAutosave(device)) ? "off" : "turn";
}

/** Sets autosave in `config.toml`, or takes it out for null. The file keeps its comments, encoding and mode. */
export async function writeAutosave(device: Device, value: Autosave | null): Promise<void> {
  const apply = (text: string | null): string | null =>
    text === null && value === null ? null : withSetting(text ?? "", NAME, value);
  await editSettingsFiles([{ path: configFile(device), apply }]);
}
