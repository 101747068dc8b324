import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { type FileHandle, open, rename, rm } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import type { Request } from "../../api/operations.ts";
import { newSecret } from "../../crypto/keys.ts";
import { fromPhrase, toPhrase } from "../../crypto/phrase.ts";
import { codeOf, isMissing, newerFormat, WaymarkError } from "../../domain/errors.ts";
import { type SessionId, SpaceId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import { syncPath } from "../../runtime/durable-files.ts";
import { Cipher } from "../../space/cipher.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { warnOfExact } from "../outgoing/exact-copy.ts";
import { chooseSpace } from "../sessions/choose-space.ts";
import { badExport, type Copied, type Frames, framesOf, receive } from "./transfer.ts";

const VERSION = 1;
const MAGIC = `waymark-export ${VERSION}\n`;

/**
 * Returns the cipher of an export file. Each file has its own secret, and each frame is sealed under its number, so
 * that no frame can be moved or left out.
 */
const cipherOf = (secret: Uint8Array): Cipher => new Cipher(SpaceId.parse("0".repeat(32)), [secret]);

function openFile(path: string, flags: string, shown: string): Promise<FileHandle> {
  return open(path, flags, 0o600).catch((error: unknown) => {
    if (!isMissing(error)) throw error;
    throw new WaymarkError("no-such-file", `${shown} does not exist`, "check the path, and try again");
  });
}

/** Writes a session to a new encrypted file, and returns the phrase that opens it. */
export async function exportSession(
  device: Device,
  request: Request<"exportSession">,
  call: Call,
): Promise<{ session: SessionId; path: string; bytes: number; phrase: string }> {
  const session = await Session.find(device, request.session);
  const path = resolve(request.cwd, request.file);
  if (existsSync(path)) throw new WaymarkError("file-exists", `${path} exists already`, "give another name");
  const [secret, temporary] = [newSecret(), `${path}.${randomUUID()}.tmp`];
  const file = await openFile(temporary, "wx", dirname(path));
  try {
    await file.writeFile(MAGIC);
    let n = 0;
    for await (const frame of framesOf(session, "exact", call)) {
      const [length, envelope] = [Buffer.alloc(4), cipherOf(secret).seal(`export/${n++}`, frame)];
      length.writeUInt32BE(envelope.length);
      await file.writeFile(Buffer.concat([length, envelope]));
    }
    await file.sync();
    await rename(temporary, path);
    await syncPath(dirname(path));
    warnOfExact(session, call);
    return { session: session.id, path, bytes: (await file.stat()).size, phrase: toPhrase(secret) };
  } finally {
    await file.close();
    await rm(temporary, { force: true });
  }
}

async function* framesIn(file: FileHandle, cipher: Cipher): Frames {
  const stats = await file.stat();
  let at = 0;
  const read = async (length: number): Promise<Buffer> => {
    if (at + length > stats.size) throw badExport("the file is cut short");
    const { buffer } = await file.read(Buffer.alloc(length), 0, length, at);
    at += length;
    return buffer;
  };
  const start = stats.isFile() ? (await read(Math.min(stats.size, MAGIC.length))).toString() : "";
  const version = Number(/^waymark-export (\d+)/.exec(start)?.[1]);
  if (version > VERSION) throw newerFormat("the file", version);
  if (start !== MAGIC) throw badExport("that is not a file from `waymark export`");
  for (let n = 0; at < stats.size; n++) {
    const envelope = await read((await read(4)).readUInt32BE());
    try {
      yield cipher.open(`export/${n}`, envelope);
    } catch (error) {
      if (codeOf(error) !== "store-tampered") throw error;
      throw badExport(n === 0 ? "the phrase is not this file's, or the file was altered" : "the file was altered");
    }
  }
}

/** Makes a new session from an export file. */
export async function importSession(device: Device, request: Request<"importSession">, call: Call): Promise<Copied> {
  const cipher = cipherOf(fromPhrase(request.phrase));
  const path = resolve(request.cwd, request.file);
  const file = await openFile(path, "r", path);
  try {
    const { space } = await chooseSpace(device, null, request);
    return await receive(device, space, framesIn(file, cipher), request.secrets, call);
  } finally {
    await file.close();
  }
}
