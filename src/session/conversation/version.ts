import * as z from "zod";
import { newerFormat } from "../../domain/errors.ts";
import { decodeJson } from "../../text/json.ts";

export function refuseNewer(what: string, json: Uint8Array, known: number): void {
  const version = decodeJson(z.object({ version: z.number() }), json)?.version ?? known;
  if (version > known) throw newerFormat(what, version);
}
