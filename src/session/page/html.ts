import { readFile } from "node:fs/promises";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { CHECK_NAME, DATA_NAME, PAYLOAD_ID } from "../../domain/page-format.ts";
import type { Call } from "../../runtime/call.ts";
import type { Cipher } from "../../space/cipher.ts";
import { encodeJson } from "../../text/json.ts";
import type { Landing } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { gather, type PageContents } from "./gather.ts";
import { refuseTooLarge } from "./pool.ts";

/**
 * Makes a session's page from the built `template`, which is the same for every session. The payload goes last and
 * states its length, so that the script of a file that was cut short can still say so.
 */
export async function pageOf(
  { session, landing }: { session: Session; landing?: Landing },
  cipher: Cipher,
  template: string,
  call: Call,
): Promise<{ html: string; contents: PageContents }> {
  const start = await readFile(template, "utf8");
  const { data, contents } = await gather(session, landing, call);
  const json = encodeJson(data);
  refuseTooLarge(json.length);
  const payload = [cipher.seal(CHECK_NAME, new Uint8Array()), cipher.seal(DATA_NAME, await promisify(gzip)(json))]
    .map((envelope) => Buffer.from(envelope).toString("base64"))
    .join(" ");
  const element = `<script id="${PAYLOAD_ID}" type="application/octet-stream" data-length="${payload.length}">`;
  return { html: `${start}${element}${payload}</script>\n</body>\n</html>\n`, contents };
}
