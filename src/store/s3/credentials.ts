import type { S3Client } from "@aws-sdk/client-s3";
import { LRUCache } from "lru-cache";
import { messageOf, WaymarkError } from "../../domain/errors.ts";
import { MINUTE, SECOND } from "../../runtime/durations.ts";
import { variablesKey } from "../../runtime/shell.ts";
import type { Connecting } from "../contract/kind.ts";
import { type AwsCredentials, runCredentialHelper } from "./credential-helper.ts";
import { refusalIn } from "./errors.ts";
import { describeS3, type S3Location } from "./location.ts";
import { asProcessEnvironment, type Environment, sdkEnvironment } from "./sdk-environment.ts";
import { sdkPackage } from "./sdk-packages.ts";

/** Long enough for a person to touch a key, or to answer a password manager. */
const LOOK_UP_MS = 2 * MINUTE;
const RENEW_BEFORE_MS = 5 * MINUTE;
/** Keys in a file cost little to read again, and the user may have replaced them. */
const READ_AGAIN_MS = 5 * SECOND;
const CHOOSING = /^(AWS_(?!CA_BUNDLE$)|HOME$)/;
/** The settings by which a profile says where its credentials are. */
const SOURCES = [
  "aws_access_key_id",
  "role_arn",
  "credential_process",
  "sso_session",
  "sso_start_url",
  "login_session",
];

interface Found {
  credentials: AwsCredentials;
  /** When to look again. */
  until: number;
}

/** Shared by all connections, so that a command that opens several asks a helper once. */
const found = new LRUCache<string, Found>({ max: 64 });

/** Finds a bucket's credentials as the AWS tools would in the environment of each request. */
export class S3Credentials {
  readonly #location: S3Location;
  readonly #connecting: Pick<Connecting, "environment" | "closed">;
  readonly #looking = new Map<string, Promise<Found>>();

  /** The client that `signing` was last given. Its settings take the requests that assume a role over the same network. */
  #client: S3Client | undefined;
  /** The client's `credentials` option. `memoized` keeps the SDK from holding on to one answer. */
  readonly provider = Object.assign(
    async (): Promise<AwsCredentials> => {
      if (!this.#client) throw new Error("a request was sent outside `signing`");
      return this.#get(this.#client);
    },
    { memoized: true },
  );

  constructor(location: S3Location, connecting: Pick<Connecting, "environment" | "closed">) {
    this.#location = location;
    this.#connecting = connecting;
  }

  /**
   * Finds credentials and then sends a request, so that a slow helper does not use up the request's time. If the server
   * refuses remembered credentials, it looks again, and sends once more if they have changed.
   */
  async signing<Result>(client: S3Client, send: () => Promise<Result>): Promise<Result> {
    this.#client = client;
    const key = this.#key();
    const wasKnown = found.has(key);
    const used = await this.#get(client);
    try {
      return await send();
    } catch (error) {
      const { status, name = "" } = refusalIn(error) ?? {};
      if (status !== 401 && status !== 403 && !/Token/.test(name)) throw error;
      if (found.get(key)?.credentials === used) found.delete(key);
      const renewed = wasKnown ? await this.#get(client) : used;
      const names = ["accessKeyId", "secretAccessKey", "sessionToken"] as const;
      if (names.every((part) => renewed[part] === used[part])) throw error;
      return send();
    }
  }

  #key(): string {
    const { endpoint, profile } = this.#location;
    const env = sdkEnvironment(this.#connecting.environment());
    return [describeS3(this.#location), endpoint, profile, variablesKey(env, CHOOSING)].join();
  }

  async #get(client: S3Client): Promise<AwsCredentials> {
    const [key, env] = [this.#key(), sdkEnvironment(this.#connecting.environment())];
    const known = found.get(key);
    if (known && Date.now() < known.until) return known.credentials;
    // A helper that one caller lacks may be on the `PATH` of the next.
    const search = `${key} ${env.PATH}`;
    const looking = this.#looking.get(search) ?? this.#lookUp(client, env).finally(() => this.#looking.delete(search));
    this.#looking.set(search, looking);
    try {
      found.set(key, await looking);
      return (await looking).credentials;
    } catch (error) {
      this.#connecting.closed.throwIfAborted();
      const left = (known?.credentials.expiration?.getTime() ?? 0) - Date.now();
      if (!known || left <= 0) throw this.#notFound(error, env);
      // A renewal that fails does no harm while the old credentials last.
      known.until = Date.now() + Math.min(left, MINUTE);
      return known.credentials;
    }
  }

  async #lookUp(client: S3Client, env: Environment): Promise<Found> {
    const timeout = new AbortController();
    const timer = setTimeout(() => timeout.abort(new Error(`no answer for ${LOOK_UP_MS / SECOND} s`)), LOOK_UP_MS);
    const onClose = (): void => timeout.abort(this.#connecting.closed.reason);
    this.#connecting.closed.addEventListener("abort", onClose);
    try {
      const { credentials, isFromHelper } = await asProcessEnvironment(env, () =>
        this.#ask(client, env, timeout.signal),
      );
      const [now, expires] = [Date.now(), credentials.expiration?.getTime()];
      if (expires === undefined)
        return { credentials, until: isFromHelper ? Number.POSITIVE_INFINITY : now + READ_AGAIN_MS };
      return { credentials, until: Math.max(now + SECOND, expires - Math.min(RENEW_BEFORE_MS, (expires - now) / 2)) };
    } finally {
      clearTimeout(timer);
      this.#connecting.closed.removeEventListener("abort", onClose);
    }
  }

  async #ask(
    { config }: S3Client,
    env: Environment,
    signal: AbortSignal,
  ): Promise<{ credentials: AwsCredentials; isFromHelper: boolean }> {
    const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey, AWS_SESSION_TOKEN } = env;
    const named = this.#location.profile || env.AWS_PROFILE;
    const { parseKnownFiles } = sdkPackage("@smithy/core/config");
    // Without `ignoreCache` the SDK reads ~/.aws once in the life of the process.
    const init = { profile: named || "default", ignoreCache: true, logger: config.logger };
    const profile = (await parseKnownFiles(init))[init.profile];
    const source = SOURCES.find((name) => profile?.[name]);
    // A profile that holds only a region or an endpoint goes with keys in the environment.
    if (accessKeyId && secretAccessKey && (!named || (profile && !source)))
      return { credentials: { accessKeyId, secretAccessKey, sessionToken: AWS_SESSION_TOKEN }, isFromHelper: false };
    if (source === "credential_process" && profile?.credential_process)
      return { credentials: await runCredentialHelper(profile.credential_process, env, signal), isFromHelper: true };

    // The SDK's whole chain would pass over a profile that fails, and so hide the reason.
    const { fromIni } = sdkPackage("@aws-sdk/credential-provider-ini");
    const provider = source ? fromIni(init) : config.credentialDefaultProvider({ ...init, profile: named });
    const credentials = await new Promise<AwsCredentials>((resolve, reject) => {
      signal.addEventListener("abort", () => reject(signal.reason));
      Promise.resolve(Reflect.apply(provider, null, [{ callerClientConfig: config }])).then(resolve, reject);
    });
    return { credentials, isFromHelper: false };
  }

  #notFound(cause: unknown, env: Environment): WaymarkError {
    const { endpoint, profile = env.AWS_PROFILE } = this.#location;
    const store = `the store ${describeS3(this.#location)}${endpoint ? ` at ${endpoint}` : ""}`;
    // The SDK quotes a helper's whole command line before what it said.
    const said = messageOf(cause).replace(/^Command failed: .*/, "its credential_process failed:");
    const isAbsent = /^Could not load credentials/.test(said);
    return new WaymarkError(
      "store-no-credentials",
      `found no credentials${profile ? ` in the profile ${profile}` : ""} for ${store} (${printable(said)})`,
      isAbsent
        ? "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or fill in ~/.aws/credentials, then `waymark sync`"
        : "fix that, so that `aws configure export-credentials` works in this shell without a prompt, and try again",
      { cause },
    );
  }
}

/** Puts a program's words on one line, without colours or anything else that a terminal would obey. */
function printable(text: string): string {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: these are what it removes
  const plain = text.replace(/\x1b\[[\d;?]*[a-z]/gi, "");
  return plain
    .replace(/[\p{C}\s]+/gu, " ")
    .trim()
    .slice(0, 700);
}
