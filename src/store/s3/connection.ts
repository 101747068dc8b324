import type * as Sdk from "@aws-sdk/client-s3";
import pLimit from "p-limit";
import { WaymarkError } from "../../domain/errors.ts";
import { TransientError } from "../contract/backend.ts";
import type { Connecting } from "../contract/kind.ts";
import { explainS3Error, refusalIn } from "./errors.ts";
import type { S3Location } from "./location.ts";
import { Transport } from "./transport.ts";

const DEFAULT_REGION = "us-east-1";
const PARALLEL_REQUESTS = 32;
/** How long the SDK may take to find credentials. A helper may be waiting for a person. */
const CREDENTIALS_MS = 60_000;
/** The errors that a change to the AWS files may mend. */
const OF_SETTINGS = ["store-denied", "store-no-credentials", "store-missing"];

interface Loaded {
  sdk: typeof Sdk;
  client: Sdk.S3Client;
}

interface Exchange extends Loaded {
  abortSignal: AbortSignal;
}

const silent = { debug() {}, info() {}, warn() {}, error() {} };

/** The SDK's client, loaded when first needed, with its errors explained. */
export class S3Connection {
  readonly #location: S3Location;
  readonly #transport: Transport;
  readonly #closed: AbortSignal;
  readonly #limit = pLimit(PARALLEL_REQUESTS);
  #loading: Promise<Loaded> | undefined;
  #client: Sdk.S3Client | undefined;
  #region = DEFAULT_REGION;

  constructor(location: S3Location, connecting: Connecting) {
    this.#location = location;
    this.#transport = new Transport(connecting, location.profile);
    this.#closed = connecting.closed;
  }

  /** Runs one request that uploads `size` bytes, and the reading of its answer. */
  exchange<T>(size: number, run: (exchange: Exchange) => Promise<T>): Promise<T> {
    return this.#transport.link.inTurn(size, () => this.#exchange(run));
  }

  #exchange<T>(run: (exchange: Exchange) => Promise<T>): Promise<T> {
    return this.#limit(async () => {
      this.#loading ??= this.#load();
      const loaded = await this.#loading;
      const signedFor = this.#region;
      try {
        return await this.#watch((abortSignal) => run({ ...loaded, abortSignal }));
      } catch (error) {
        const explained = explainS3Error(error, this.#location);
        // The next request reads the settings again, since the user may correct them. Those under way are left alone.
        if (OF_SETTINGS.includes(explained.code) && !(explained instanceof TransientError)) this.#loading = undefined;
        const { status, region = signedFor } = refusalIn(error) ?? {};
        if (region === signedFor || ![301, 307, 400].includes(status ?? 0)) throw explained;
        // Remember the bucket's region and retry. The SDK would follow the redirect anew each time, doubling every
        // request.
        this.#region = region;
        throw new TransientError(explained.code, explained.message, explained.hint, { cause: error });
      }
    });
  }

  close(): void {
    this.#client?.destroy();
    this.#transport.close();
  }

  /** Runs a request, and aborts it when the store closes or no credentials come. The transport has its own limits. */
  async #watch<T>(run: (abortSignal: AbortSignal) => Promise<T>): Promise<T> {
    this.#closed.throwIfAborted();
    const request = new AbortController();
    // A race, because the SDK ignores the signal while it waits for credentials.
    const aborted = new Promise<never>((_resolve, reject) => {
      request.signal.addEventListener("abort", () => reject(request.signal.reason));
    });
    const onClose = (): void => request.abort(this.#closed.reason);
    const timer = setTimeout(() => {
      if (this.#transport.hasTaken(request.signal)) return;
      const message = `the search for credentials gave no answer for ${CREDENTIALS_MS / 1000} s`;
      request.abort(new WaymarkError("store-no-credentials", message, "check the profile's credential helper"));
    }, CREDENTIALS_MS);
    this.#closed.addEventListener("abort", onClose);
    try {
      return await Promise.race([aborted, run(request.signal)]);
    } finally {
      clearTimeout(timer);
      this.#closed.removeEventListener("abort", onClose);
    }
  }

  async #load(): Promise<Loaded> {
    const sdk = await import("@aws-sdk/client-s3");
    const { endpoint, region, profile } = this.#location;
    // Without `ignoreCache` the SDK reads ~/.aws once in the life of the process.
    const common = { profile, logger: silent, ignoreCache: true };
    const defaults = new sdk.S3Client(common).config;
    this.#region = region || (await defaults.region().catch(() => DEFAULT_REGION));
    this.#client = new sdk.S3Client({
      ...common,
      endpoint,
      region: async () => this.#region,
      // Use path-style URLs for any custom endpoint, as such servers rarely have a host name per bucket. Only this hook
      // also sees an endpoint from the SDK's own settings.
      endpointProvider: (parameters, context) =>
        defaults.endpointProvider({ ...parameters, ForcePathStyle: parameters.Endpoint !== undefined }, context),
      maxAttempts: 1,
      // Many servers refuse the SDK's newer checksums, and every object is authenticated anyway.
      requestChecksumCalculation: "WHEN_REQUIRED",
      responseChecksumValidation: "WHEN_REQUIRED",
      expectContinueHeader: false,
      requestHandler: this.#transport,
    });
    return { sdk, client: this.#client };
  }
}
