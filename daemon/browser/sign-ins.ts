import { createHash, randomBytes } from "node:crypto";
import type { Clock } from "../../src/runtime/clock.ts";

export const LINK_LIFETIME_MS = 15 * 60_000;

interface Link {
  expires: number;
  cwd: string;
  environment: string;
}

const newSecret = (): string => randomBytes(32).toString("base64url");
/** Secrets are looked up by their hash, so the time that a look-up takes says nothing of them. */
const hashOf = (secret: string): string => createHash("sha256").update(secret).digest("hex");

/**
 * A link's code is exchanged once for a token, which lasts as long as the daemon. The token is no cookie,
 * since a browser sends its cookies to every port of 127.0.0.1.
 */
export class SignIns {
  readonly #clock: Pick<Clock, "now">;
  readonly #links = new Map<string, Link>();
  readonly #environments = new Map<string, string>();

  constructor(clock: Pick<Clock, "now">) {
    this.#clock = clock;
  }

  /** The browser will act with `env`: that of the command that asked for the link. */
  issue(cwd: string, env: Readonly<Record<string, string>>): { code: string; expires: number } {
    const now = this.#clock.now();
    for (const [hash, { expires }] of this.#links) if (expires <= now) this.#links.delete(hash);
    // The daemon has taken the AWS variables over already. Sent again, they would replace newer credentials.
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

  /** As `ENVIRONMENT_HEADER` carries it. Undefined for an unknown token. */
  environmentOf(token: string): string | undefined {
    return this.#environments.get(hashOf(token));
  }
}
