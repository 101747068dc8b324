import { createHash, randomBytes } from "node:crypto";
import type { Clock } from "../../src/runtime/clock.ts";

export const LINK_LIFETIME_MS = 15 * 60_000;

interface Link {
  expires: number;
  cwd: string;
  environment: string;
}

const newSecret = (): string => randomBytes(32).toString("base64url");
/** Hashes a secret for use as a key, so that the time of a look-up reveals nothing about the secret. */
const hashOf = (secret: string): string => createHash("sha256").update(secret).digest("hex");

/**
 * Issues sign-in links, and exchanges each link's code once for a token that lasts as long as the daemon. The token is
 * not a cookie, since a browser sends its cookies to every port of 127.0.0.1.
 */
export class SignIns {
  readonly #clock: Pick<Clock, "now">;
  readonly #links = new Map<string, Link>();
  readonly #environments = new Map<string, string>();

  constructor(clock: Pick<Clock, "now">) {
    this.#clock = clock;
  }

  /** Makes a link's code. The browser's requests will run with `env`, the environment of the command that asked. */
  issue(cwd: string, env: Readonly<Record<string, string>>): { code: string; expires: number } {
    const now = this.#clock.now();
    for (const [hash, { expires }] of this.#links) if (expires <= now) this.#links.delete(hash);
    // Leave out the AWS variables. Each space has its own credentials, and these would be stale long before the token.
    const kept = Object.fromEntries(Object.entries(env).filter(([name]) => !name.startsWith("AWS_")));
    const [code, expires] = [newSecret(), now + LINK_LIFETIME_MS];
    this.#links.set(hashOf(code), { expires, cwd, environment: Buffer.from(JSON.stringify(kept)).toString("base64") });
    return { code, expires };
  }

  redeem(code: string): { token: string; cwd: string } | null {
    const link = this.#links.get(hashOf(code));
    this.#links.delete(hashOf(code));
    if (!link || link.expires <= this.#clock.now()) return null;
    const token = newSecret();
    this.#environments.set(hashOf(token), link.environment);
    return { token, cwd: link.cwd };
  }

  /** Returns a token's environment, encoded for `ENVIRONMENT_HEADER`. Undefined for an unknown token. */
  environmentOf(token: string): string | undefined {
    return this.#environments.get(hashOf(token));
  }
}
