import { readFile, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import * as z from "zod";
import { type Identity, sealTo } from "../../crypto/identity.ts";
import { nullIfMissing } from "../../domain/errors.ts";
import type { SpaceId } from "../../domain/ids.ts";
import { replaceFile, syncPath } from "../../runtime/durable-files.ts";
import type { Variables } from "../../runtime/shell.ts";
import { decodeJson, encodeJson } from "../../text/json.ts";

const Kept = z.object({ version: z.literal(1), env: z.record(z.string(), z.string()) });

/**
 * One space's secret variables, in a private file that only the device's key opens. So they are as safe as that key,
 * which may be in the system keyring. It is not a row, because Level keeps deleted rows in its files for a while.
 */
export class KeptCredentials {
  readonly #path: string;
  readonly #identity: Identity;

  constructor(home: string, identity: Identity, space: SpaceId) {
    this.#path = join(home, "keys", `credentials-${space}`);
    this.#identity = identity;
  }

  /** Null if none are kept. A damaged file counts as an empty one, so the next credentials that work replace it. */
  async read(): Promise<Variables | null> {
    const sealed = await readFile(this.#path).catch(nullIfMissing);
    const bytes = sealed && this.#identity.unseal(sealed);
    return sealed && ((bytes && decodeJson(Kept, bytes)?.env) ?? {});
  }

  write(env: Variables): Promise<void> {
    return replaceFile(this.#path, sealTo(this.#identity.keys, encodeJson({ version: 1, env })), 0o600);
  }

  async delete(): Promise<void> {
    await rm(this.#path, { force: true });
    await syncPath(dirname(this.#path));
  }
}
