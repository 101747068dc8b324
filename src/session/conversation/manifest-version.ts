// A device that does not know a conversation's agent must ask for an upgrade, and not report damage.
import * as z from "zod";
import { Format } from "../../agents/index.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { decodeJson } from "../../text/json.ts";

export const MANIFEST_VERSION = 2;

const KNOWN_TO_RELEASE_1: readonly Format[] = ["claude", "codex", "pi", "gemini", "qwen", "specstory", "plain"];
const Named = z.object({ origin: z.object({ agent: z.string().regex(/^[a-z][a-z0-9-]{0,31}$/) }) });

/** Release 1 asks for an upgrade only if the version is newer. Both versions have the same fields. */
export const manifestVersionFor = (agent: Format): number =>
  KNOWN_TO_RELEASE_1.includes(agent) ? 1 : MANIFEST_VERSION;

export function refuseUnknownAgent(manifest: Uint8Array): void {
  const agent = decodeJson(Named, manifest)?.origin.agent;
  if (agent === undefined || Format.safeParse(agent).success) return;
  const message = `the conversation is from the agent "${agent}", which this Waymark does not know`;
  throw new WaymarkError("newer-format", message, "upgrade Waymark on this device; nothing was changed");
}
