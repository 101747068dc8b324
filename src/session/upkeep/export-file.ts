import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { type FileHandle, open, rename, rm } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import type { Output, Request } from "../../api/operations.ts";
import { newSecret } from "../../crypto/keys.ts";
import { fromPhrase, toPhrase } from "../../crypto/phrase.ts";
import { codeOf, isMissing, newerFormat, WaymarkError } from "../../domain/errors.ts";
import { SpaceId } from "../../domain/ids.ts";
import { NO_SPACE } from "../../domain/page-format.ts";
import type { Call } from "../../runtime/call.ts";
import { syncPath } from "../../runtime/durable-files.ts";
import { currentShell } from "../../runtime/shell.ts";
import { Cipher } from "../../space/cipher.ts";
import type { Device } from "../core/device.ts";
import type { Locator } from "../core/points.ts";
import { Session } from "../core/session.ts";
import { warnOfExact } from "../outgoing/exact-copy.ts";
import type { PageContents } from "../page/gather.ts";
import { chooseSpace } from "../sessions/choose-space.ts";
import { badExport, type Copied, type Frames, framesOf, receive } from "./transfer.ts";

const VERSION = 1;
const MAGIC = `waymark-export ${VERSION}\n`;

/**
 * Returns the cipher of an export file. Each file has its own secret, and each frame is sealed under its number, so
 * that no frame can be moved or left out.
 */
const cipherOf = (secret: Uint8Array): Cipher => new Cipher(SpaceId.parse(NO_SPACE), [secret]);

function openFile(path: string, flags: string, shown: string): Promise<FileHandle> {
  return open(path, flags, 0o600).catch((error: unknown) => {
    if (!isMissing(error)) throw error;
    throw new WaymarkError("no-such-file", `${shown} does not exist`, "check the path, and try again");
  });
}

async function writeFrames(file: FileHandle, session: Session, cipher: Cipher, call: Call): Promise<undefined> {
  await file.writeFile(MAGIC);
  let n = 0;
  for await (const frame of framesOf(session, "exact", call)) {
    const [length, envelope] = [Buffer.alloc(4), cipher.seal(`export/${n++}`, frame)];
    length.writeUInt32BE(envelope.length);
    await file.writeFile(Buffer.concat([length, envelope]));
  }
}

/** Writes a session to a new encrypted file or page, and returns the phrase that opens it. */
export async function exportSession(
  device: Device,
  request: Request<"exportSession"> & Pick<Locator, "landing">,
  call: Call,
  pageTemplate: string,
): Promise<Output<"exportSession">> {
  const session = await Session.find(device, request.session);
  const path = resolve(request.cwd, request.file);
  if (existsSync(path)) throw new WaymarkError("file-exists", `${path} exists already`, "give another name");
  const [secret, temporary] = [newSecret(), `${path}.${randomUUID()}.tmp`];
  const file = await openFile(temporary, "wx", dirname(path));
  const writePage = async (): Promise<PageContents> => {
    const { pageOf } = await import("../page/html.ts");
    const { html, contents } = await pageOf(
      { session, landing: request.landing },
      cipherOf(secret),
      pageTemplate,
      call,
    );
    await file.writeFile(html);
    // A web server must be able to read a page, so it gets the permissions of any new file.
    await file.chmod(0o666 & ~(currentShell()?.umask ?? 0o077));
    return contents;
  };
  try {
    const page = await (request.html ? writePage() : writeFrames(file, session, cipherOf(secret), call));
    await file.sync();
    await rename(temporary, path);
    await syncPath(dirname(path));
    if (!page) warnOfExact(session, call);
    return { session: session.id, path, bytes: (await file.stat()).size, phrase: toPhrase(secret), page };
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
  if (start.startsWith("<!doctype html>"))
    throw new WaymarkError(
      "bad-export",
      "that is a web page",
      "open it in a browser; to import a session, export it without --html",
    );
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
