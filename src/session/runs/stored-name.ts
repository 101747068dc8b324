import { REDACTED } from "../../agents/index.ts";
import { hash } from "../../crypto/sodium.ts";
import { RunName } from "../../domain/run-step.ts";

const TAG = /~[0-9a-f]{8}$/;

/**
 * Returns the name under which a run is stored, given its name with the secrets redacted. A program finds its run by
 * name, so a short hash keeps apart two names that differ only in their secrets.
 */
export function storedName(name: string, redacted: string): string {
  if (redacted === name || (name.includes(REDACTED) && TAG.test(name))) return name;
  const tag = `~${hash(name).slice(0, 8)}`;
  return redacted.slice(0, (RunName.maxLength ?? redacted.length) - tag.length) + tag;
}
