import type * as Sdk from "@aws-sdk/client-s3";
import pLimit from "p-limit";
import { TransientError } from "../contract/backend.ts";
import type { Connecting } from "../contract/kind.ts";
import { addressOptions } from "./address.ts";
import { S3Credentials } from "./credentials.ts";
import { explainS3Error, refusalIn } from "./errors.ts";
import type { S3Location } from "./location.ts";
import { sdkPackage } from "./sdk-packages.ts";
import { Transport } from "./transport.ts";

const DEFAULT_REGION = "us-east-1";
const PARALLEL_REQUESTS = 32;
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
  readonly #environment: Connecting["environment"];
  readonly #credentials: S3Credentials;
  readonly #limit = pLimit(PARALLEL_REQUESTS);
  #loading: Promise<Loaded> | undefined;
  #client: Sdk.S3Client | undefined;
  #region = DEFAULT_REGION;

  constructor(location: S3Location, connecting: Connecting) {
    this.#location = location;
    this.#transport = new Transport(connecting, location.profile);
    this.#closed = connecting.closed;
    this.#environment = connecting.environment;
    this.#credentials = new S3Credentials(location, connecting);
  }

  /** Runs one request that uploads `size` bytes, and the reading of its answer. */
  exchange<T>(size: number, run: (exchange: Exchange) => Promise<T>): Promise<T> {
    return this.#transport.link.inTurn(size, () => this.#exchange(run));
  }

  #exchange<T>(run: (exchange: Exchange) => Promise<T>): Promise<T> {
    return this.#limit(async () => {
      this.#loading ??= this.#load();
      const loaded = await this.#loading.catch((error: unknown) => {
        this.#loading = undefined;
        throw error;
      });
      const signedFor = this.#region;
      try {
        return await this.#credentials.signing(loaded.client, () =>
          this.#watch((abortSignal) => run({ ...loaded, abortSignal })),
        );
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

  /** Runs a request, and aborts it when the store closes. The transport has its own limits. */
  async #watch<T>(run: (abortSignal: AbortSignal) => Promise<T>): Promise<T> {
    this.#closed.throwIfAborted();
    const request = new AbortController();
    // A race, because the SDK ignores the signal while it waits for credentials.
    const aborted = new Promise<never>((_resolve, reject) => {
      request.signal.addEventListener("abort", () => reject(request.signal.reason));
    });
    const onClose = (): void => request.abort(this.#closed.reason);
    this.#closed.addEventListener("abort", onClose);
    try {
      return await Promise.race([aborted, run(request.signal)]);
    } finally {
      this.#closed.removeEventListener("abort", onClose);
    }
  }

  async #load(): Promise<Loaded> {
    const sdk = sdkPackage("@aws-sdk/client-s3");
    const { region, ...address } = await addressOptions(this.#location, this.#environment());
    const defaults = new sdk.S3Client({ logger: silent }).config;
    this.#region = region ?? DEFAULT_REGION;
    this.#client = new sdk.S3Client({
      ...address,
      logger: silent,
      credentials: this.#credentials.provider,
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
