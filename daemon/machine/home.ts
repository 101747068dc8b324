import { chmod, mkdir, open, readdir, readFile, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import * as z from "zod";
import { KeyFile, keyFileIn } from "../../src/config/key-file.ts";
import { Identity } from "../../src/crypto/identity.ts";
import { KEY_BYTES, newSecret } from "../../src/crypto/keys.ts";
import { messageOf, newerFormat, nullIfMissing, WaymarkError } from "../../src/domain/errors.ts";
import { replaceFile } from "../../src/runtime/durable-files.ts";
import { SettingsFiles } from "../../src/session/state/settings-files.ts";
import { decodeJson, encodeJson, fromBase64, toBase64 } from "../../src/text/json.ts";
import { systemKeyring } from "./keyring.ts";

/**
 * The format version of the whole home folder. Version 2 only adds records, so a home of version 1 needs no migration.
 * A daemon of version 1 must not run on it, because it would ignore the records that keep private files off the store.
 */
const HOME_FORMAT = 2;
const KEY_FILE_FORMAT = 1;
const FOLDERS = ["keys", "state", "objects", "run", "logs"];

const Versioned = z.object({ version: z.int() });

function damaged(path: string): WaymarkError {
  return new WaymarkError(
    "bad-home",
    `${path} is damaged`,
    "put it back from a backup, or use a new home folder and `waymark recover`",
  );
}

/** Makes the folders, for their owner alone, and refuses a home that a newer version has used. */
export async function prepareHome(home: string): Promise<void> {
  try {
    const bytes = await readFile(join(home, "format")).catch(nullIfMissing);
    const version = bytes ? decodeJson(Versioned, bytes)?.version : HOME_FORMAT;
    if (version === undefined) throw damaged(join(home, "format"));
    if (version > HOME_FORMAT) throw newerFormat(`the home folder ${home}`, version);
    for (const folder of FOLDERS) {
      await mkdir(join(home, folder), { recursive: true, mode: 0o700 });
      await chmod(join(home, folder), 0o700);
    }
  } catch (error) {
    if (error instanceof WaymarkError) throw error;
    throw new WaymarkError(
      "bad-home",
      `${home} cannot be Waymark's home folder: ${messageOf(error)}`,
      "set WAYMARK_HOME to a folder that you can write to",
    );
  }
}

/**
 * Reads the device's key, or makes it. Call it holding the database's lock. `copy` is the inode and birth time of a
 * file that is written once, so it differs in every copy of the home folder.
 */
export async function loadIdentity(
  home: string,
  keyring = systemKeyring(),
): Promise<{ identity: Identity; copy: string }> {
  const [keyPath, formatPath] = [keyFileIn(home), join(home, "format")];
  const writeKey = (key: { secret: string } | { keyring: string }): Promise<void> =>
    replaceFile(keyPath, encodeJson({ version: KEY_FILE_FORMAT, ...key }), 0o600);
  // A killed run can leave a copy of the key under a temporary name.
  for (const name of await readdir(dirname(keyPath))) if (name.endsWith(".tmp")) await rm(join(dirname(keyPath), name));
  const isNew = (await stat(formatPath).catch(nullIfMissing)) === null;
  if (isNew && (await stat(keyPath).catch(nullIfMissing)) === null) await writeKey({ secret: toBase64(newSecret()) });
  if (isNew) await replaceFile(formatPath, encodeJson({ version: HOME_FORMAT }), 0o600);
  else await raiseFormat(formatPath);
  const bytes = await readFile(keyPath).catch(nullIfMissing);
  const key = bytes && decodeJson(KeyFile, bytes);
  if (!key) throw damaged(keyPath);
  await chmod(keyPath, 0o600);

  const secret = "keyring" in key ? (keyring.read(key.keyring) ?? "") : key.secret;
  const identity = fromBase64(secret).length === KEY_BYTES ? new Identity(fromBase64(secret)) : null;
  if ("keyring" in key && identity?.id !== key.keyring) throw keyringUnavailable();
  if (!identity) throw damaged(keyPath);
  // Remove the key from the file only after reading it back from the keyring. The keyring's item is never deleted,
  // because copies and backups of this folder name it too. If the disk is full, the key stays where it is.
  const wanted = wantsKeyring(home);
  if ("keyring" in key && wanted === false) await writeKey({ secret }).catch(() => {});
  if ("secret" in key && wanted) {
    keyring.write(identity.id, secret);
    if (keyring.read(identity.id) === secret) await writeKey({ keyring: identity.id }).catch(() => {});
  }
  const { ino, birthtimeMs } = await stat(formatPath);
  return { identity, copy: `${ino}/${birthtimeMs}` };
}

/** Returns the setting `device.keyring`, or null if the settings cannot be read. */
function wantsKeyring(home: string): boolean | null {
  try {
    return new SettingsFiles(home).at(null).device.keyring;
  } catch {
    return null;
  }
}

function keyringUnavailable(): WaymarkError {
  return new WaymarkError(
    "keyring-unavailable",
    "this device's key is in the system keyring, which is locked, out of reach, or no longer has it",
    "unlock the keyring, or run this in your desktop session; if the key is gone, use a new home folder and `waymark recover`",
  );
}

/** Writes over the file in place, since its identity names this copy of the folder. Only one digit changes. */
async function raiseFormat(path: string): Promise<void> {
  if (decodeJson(Versioned, await readFile(path))?.version === HOME_FORMAT) return;
  const bytes = encodeJson({ version: HOME_FORMAT });
  const file = await open(path, "r+");
  try {
    await file.writeFile(bytes);
    await file.truncate(bytes.length);
    await file.sync();
  } finally {
    await file.close();
  }
}
