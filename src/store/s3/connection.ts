import type * as Sdk from "@aws-sdk/client-s3";
import pLimit from "p-limit";
import { TransientError } from "../contract/backend.ts";
import type { Connecting } from "../contract/kind.ts";
import { addressOptions } from "./address.ts";
import { S3Credentials } from "./credentials.ts";
import { explainS3Error, refusalIn } from "./errors.ts";
import type { S3Location } from "./location.ts";

const DEFAULT_REGION = "us-east-1";
const CONNECT_MS = 4_000;
/** Fewer than the SDK's 50 sockets, so that no request's timeout runs while it waits for a socket. */
const PARALLEL_REQUESTS = 32;
/** An upload that keeps moving is given as long as it would take at this rate. */
const SLOWEST_BYTES_PER_MS = 2;
/**
 * An upload may be silent for this many times `stallMs`, since bytes that the kernel is still sending look like
 * silence.
 */
const UPLOAD_STALLS = 6;

interface Loaded {
  sdk: typeof Sdk;
  client: Sdk.S3Client;
}

interface Exchange extends Loaded {
  abortSignal: AbortSignal;
  /** Says that part of the answer has arrived. */
  progress(): void;
}

const silent = { debug() {}, info() {}, warn() {}, error() {} };

/** The SDK's client, loaded when first needed, with a time limit on each request and its errors explained. */
export class S3Connection {
  readonly #location: S3Location;
  readonly #stallMs: number;
  readonly #closed: AbortSignal;
  readonly #environment: Connecting["environment"];
  readonly #credentials: S3Credentials;
  readonly #limit = pLimit(PARALLEL_REQUESTS);
  #loading: Promise<Loaded> | undefined;
  #client: Sdk.S3Client | undefined;
  #region = DEFAULT_REGION;

  constructor(location: S3Location, { stallMs, closed, environment }: Connecting) {
    this.#location = location;
    this.#stallMs = stallMs;
    this.#closed = closed;
    this.#environment = environment;
    this.#credentials = new S3Credentials(location, { closed, environment });
  }

  /** Runs one request that uploads `size` bytes, and the reading of its answer. */
  exchange<T>(size: number, run: (exchange: Exchange) => Promise<T>): Promise<T> {
    return this.#limit(async () => {
      this.#loading ??= this.#load();
      const loaded = await this.#loading;
      const signedFor = this.#region;
      try {
        return await this.#credentials.signing(loaded.client, () =>
          this.#watch(this.#stallMs + size / SLOWEST_BYTES_PER_MS, (watch) => run({ ...loaded, ...watch })),
        );
      } catch (error) {
        const explained = explainS3Error(error, this.#location);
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
  }

  /**
   * Runs a request, and aborts it after `ms` without progress or when the store closes. It uses real time and not the
   * `Clock`, since no simulation speeds up a socket.
   */
  async #watch<T>(ms: number, run: (watch: Omit<Exchange, keyof Loaded>) => Promise<T>): Promise<T> {
    this.#closed.throwIfAborted();
    const request = new AbortController();
    // A race, because the SDK ignores the signal while it waits for credentials.
    const aborted = new Promise<never>((_resolve, reject) => {
      request.signal.addEventListener("abort", () => reject(request.signal.reason));
    });
    const onClose = (): void => request.abort(this.#closed.reason);
    const timer = setTimeout(() => request.abort(new Error(`no answer for ${Math.ceil(ms / 1000)} s`)), ms);
    this.#closed.addEventListener("abort", onClose);
    try {
      return await Promise.race([aborted, run({ abortSignal: request.signal, progress: () => timer.refresh() })]);
    } finally {
      clearTimeout(timer);
      this.#closed.removeEventListener("abort", onClose);
    }
  }

  async #load(): Promise<Loaded> {
    const sdk = await import("@aws-sdk/client-s3");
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
      requestHandler: { connectionTimeout: CONNECT_MS, socketTimeout: this.#stallMs * UPLOAD_STALLS },
    });
    return { sdk, client: this.#client };
  }
}
