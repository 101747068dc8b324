import * as z from "zod";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import { ThrottledError, TransientError, UnsupportedError } from "../contract/backend.ts";
import { Stall } from "./link.ts";
import type { S3Location } from "./location.ts";
import { describeS3 } from "./location.ts";
import { ProxyRefusal } from "./proxy.ts";
import { NetworkError } from "./transport.ts";

const Region = z
  .string()
  .regex(/^[a-z0-9-]{1,63}$/)
  .optional()
  .catch(undefined);

const SdkError = z.object({
  name: z.string(),
  message: z.string().catch(""),
  /** The body of an answer that is not S3's XML. */
  $responseBodyText: z.string().optional().catch(undefined),
  Region,
  $metadata: z.object({ httpStatusCode: z.number(), clockSkewCorrected: z.boolean().optional() }),
  $response: z
    .object({ headers: z.object({ "x-amz-bucket-region": Region, "retry-after": z.coerce.number().min(0).catch(0) }) })
    .optional()
    .catch(undefined),
});

interface Refusal {
  status: number;
  /** S3's error code, such as `NoSuchKey`. */
  name: string;
  /** What the server said besides the code. It may be empty. */
  words: string;
  /** How long the server asks the client to wait, or 0. */
  waitMs: number;
  /** Where the server says that the bucket is. */
  region: string | undefined;
  clockSkewed: boolean;
}

/** What the server answered, or null if the request failed without an answer. */
export function refusalIn(error: unknown): Refusal | null {
  const { data } = SdkError.safeParse(error);
  if (!data) return null;
  const words = (data.$responseBodyText?.replace(/<[^<>]*>/g, " ") ?? data.message).replace(/\s+/g, " ").trim();
  return {
    status: data.$metadata.httpStatusCode,
    name: data.name,
    // The SDK fills in "UnknownError" where the server said nothing.
    words: [data.name, "UnknownError"].includes(words) ? "" : words,
    waitMs: (data.$response?.headers["retry-after"] ?? 0) * 1000,
    region: data.$response?.headers["x-amz-bucket-region"] ?? data.Region,
    clockSkewed: data.name === "RequestTimeTooSkewed" || data.$metadata.clockSkewCorrected === true,
  };
}

const BAD_CREDENTIALS = /^(InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|InvalidToken|TokenRefreshRequired)$/;
const THROTTLED = /^(SlowDown|Throttl|TooManyRequests)|RateLimit|RequestLimitExceeded/;
const TRANSIENT = /^(RequestTimeout|OperationAborted|ConditionalRequestConflict|IncompleteBody)$/;
const UNSUPPORTED = /^(NotImplemented|InvalidArgument|InvalidRequest)$/;
const FULL = /QuotaExceeded|StorageFull|InsufficientCapacity/;
/** Backblaze B2 says this, as `AccessDenied`, when an account has reached a limit that its owner set. */
const CAPPED = /\bcap exceeded/i;
const LOCKED = /object ?lock|WORM|retention|legal hold/i;
const UNKNOWN_AUTHORITY = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)|CERT_(UNTRUSTED|SIGNATURE)/;

/** Reduces text to short, printable ASCII, since the server is not trusted and its words end up in a terminal. */
function printable(text: string): string {
  return text.replace(/[^ -~]+/g, " ").slice(0, 300);
}

/** Explains a request that got no answer from `store`. */
function explainSilence(error: unknown, store: string): WaymarkError {
  const { proxy = null, useless = [], cause = error } = error instanceof NetworkError ? error : {};
  const code = codeOf(cause) ?? "";
  // The origin leaves out the proxy's user name and password.
  const through = proxy ? ` through the proxy ${proxy.url.origin} in ${proxy.variable}` : "";
  const why = `${cause instanceof ProxyRefusal ? "the proxy answered " : ""}${messageOf(error) || code || "no answer"}`;
  const as = (Kind: typeof WaymarkError, hint: string, more = ""): WaymarkError =>
    new Kind("store-unreachable", `cannot reach ${store}${through} (${printable(why)})${more}`, hint, { cause: error });

  if (UNKNOWN_AUTHORITY.test(code)) {
    const hint = "check the endpoint, or name its CA's file in AWS_CA_BUNDLE or NODE_EXTRA_CA_CERTS, and try again";
    return as(
      WaymarkError,
      hint,
      useless.length > 0 ? `; no certificate could be read from ${useless.join(", ")}` : "",
    );
  }
  if (code.includes("CERT")) return as(WaymarkError, "check the endpoint, its certificate and this device's clock");
  if (!proxy) return as(TransientError, "check the network and the endpoint, then try again");
  if (cause instanceof ProxyRefusal && cause.status === 407)
    return as(
      WaymarkError,
      `give the proxy's user name and password in ${proxy.variable}, as http://USER:PASSWORD@HOST`,
    );
  const isFinal = cause instanceof ProxyRefusal && cause.status < 500 && ![408, 429].includes(cause.status);
  return as(isFinal ? WaymarkError : TransientError, "check the proxy, or add the store's host to NO_PROXY");
}

export function explainS3Error(error: unknown, location: S3Location): WaymarkError {
  if (error instanceof WaymarkError) return error;
  const store = `the store ${describeS3(location)}${location.endpoint ? ` at ${location.endpoint}` : ""}`;
  const as = (Kind: typeof WaymarkError, code: string, message: string, hint: string): WaymarkError =>
    new Kind(code, message, hint, { cause: error });

  if (error instanceof Error && /^(Credentials|Token)ProviderError$/.test(error.name)) {
    const profile = location.profile ? ` in the profile ${location.profile}` : "";
    const message = `found no credentials${profile} for ${store} (${printable(error.message)})`;
    const hint = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or fill in ~/.aws/credentials, then `waymark sync`";
    return as(WaymarkError, "store-no-credentials", message, hint);
  }

  const refusal = refusalIn(error);
  // A connection can also break in the middle of a good answer.
  if (!refusal || (refusal.status < 300 && (codeOf(error) || error instanceof Stall)))
    return explainSilence(error, store);

  const { status, name, words, waitMs } = refusal;
  // "Error" and "Unknown" are the SDK's names for an answer without a code.
  const answer = `(${status}${/^(Error|Unknown)$/.test(name) ? "" : ` ${printable(name)}`})${words && `: ${printable(words)}`}`;
  if (name === "NoSuchBucket") {
    const hint = "check the bucket's name and the endpoint, or create the bucket: Waymark does not";
    return as(WaymarkError, "store-missing", `the bucket of ${store} does not exist`, hint);
  }
  // The SDK has taken the server's time from this answer, and signs the next request with it.
  if (refusal.clockSkewed) {
    const message = `${store} refused this device's time of day ${answer}`;
    return as(TransientError, "store-denied", message, "set this device's clock");
  }
  if (status === 507 || FULL.test(name)) {
    return as(WaymarkError, "store-failed", `${store} is full ${answer}`, "raise its quota, or run `waymark gc`");
  }
  if (status === 429 || THROTTLED.test(name)) {
    const message = `${store} is limiting requests ${answer}`;
    const throttled = new ThrottledError("store-failed", message, "try again in a while", { cause: error });
    return Object.assign(throttled, { waitMs });
  }
  if (CAPPED.test(words)) {
    const hint = "raise the cap in the provider's account, or wait until it resets";
    return as(WaymarkError, "store-denied", `${store} has reached a cap ${answer}`, hint);
  }
  if (name === "InvalidObjectState") {
    const hint = "restore the objects, and remove the bucket's rule that moves them to an archive class";
    return as(WaymarkError, "store-denied", `${store} has archived an object ${answer}`, hint);
  }
  if (status < 500 && LOCKED.test(words)) {
    const hint = "wait until the bucket's Object Lock period ends, or use a bucket without one";
    return as(WaymarkError, "store-denied", `${store} refused because of its Object Lock ${answer}`, hint);
  }
  if (BAD_CREDENTIALS.test(name) || status === 401) {
    const hint = "check the access key and its secret, or renew them if they have expired";
    return as(WaymarkError, "store-denied", `${store} refused the credentials ${answer}`, hint);
  }
  if (status === 403) {
    const hint = "allow these credentials s3:ListBucket, s3:GetObject, s3:PutObject and s3:DeleteObject on it";
    return as(WaymarkError, "store-denied", `${store} denied access ${answer}`, hint);
  }
  if (status === 501 || UNSUPPORTED.test(name)) {
    const message = `${store} does not support a request ${answer}`;
    return as(UnsupportedError, "store-failed", message, "check that the endpoint is an S3 server");
  }
  if (status >= 500 || [408, 409].includes(status) || TRANSIENT.test(name)) {
    return as(TransientError, "store-failed", `${store} is failing or busy ${answer}`, "try again in a while");
  }
  const hint = "check that the endpoint is an S3 server, and the bucket's name and region";
  return as(WaymarkError, "store-failed", `${store} gave an unexpected answer ${answer}`, hint);
}
