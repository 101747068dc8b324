import { chmod, mkdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { Identity } from "../src/crypto/identity.ts";
import { KEY_BYTES, newSecret } from "../src/crypto/keys.ts";
import { replaceFile } from "../src/durable.ts";
import { messageOf, newerFormat, nullIfMissing, WaymarkError } from "../src/errors.ts";
import { decodeJson, encodeJson, fromBase64, toBase64 } from "../src/json.ts";

/** Covers all that is in the home folder: the database's records, the object stores and the key file. */
const HOME_FORMAT = 1;
const FOLDERS = ["keys", "state", "objects", "run", "logs"];

const Versioned = z.object({ version: z.int() });
const KeyFile = Versioned.extend({ secret: z.string().refine((secret) => fromBase64(secret).length === KEY_BYTES) });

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
 * Reads the device's key, or makes it. Call it holding the database's lock. `copy` is the identity of a file
 * that is written once, so it differs in every copy of the folder.
 */
export async function loadIdentity(home: string): Promise<{ identity: Identity; copy: string }> {
  const [keyPath, formatPath] = [join(home, "keys", "device.json"), join(home, "format")];
  const isNew = (await stat(formatPath).catch(nullIfMissing)) === null;
  if (isNew && (await stat(keyPath).catch(nullIfMissing)) === null) {
    await replaceFile(keyPath, encodeJson({ version: HOME_FORMAT, secret: toBase64(newSecret()) }), 0o600);
  }
  if (isNew) await replaceFile(formatPath, encodeJson({ version: HOME_FORMAT }), 0o600);
  const bytes = await readFile(keyPath).catch(nullIfMissing);
  const key = bytes && decodeJson(KeyFile, bytes);
  if (!key) throw damaged(keyPath);
  await chmod(keyPath, 0o600);
  const { ino, birthtimeMs } = await stat(formatPath);
  return { identity: new Identity(fromBase64(key.secret)), copy: `${ino}/${birthtimeMs}` };
}
