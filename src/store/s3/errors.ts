import * as z from "zod";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import { TransientError, UnsupportedError } from "../contract/backend.ts";
import type { S3Location } from "./location.ts";
import { describeS3 } from "./location.ts";

const Region = z
  .string()
  .regex(/^[a-z0-9-]{1,63}$/)
  .optional()
  .catch(undefined);

const SdkError = z.object({
  name: z.string(),
  Region,
  $metadata: z.object({ httpStatusCode: z.number(), clockSkewCorrected: z.boolean().optional() }),
  $response: z
    .object({ headers: z.object({ "x-amz-bucket-region": Region }) })
    .optional()
    .catch(undefined),
});

interface Refusal {
  status: number;
  /** S3's error code, such as `NoSuchKey`. */
  name: string;
  /** Where the server says that the bucket is. */
  region: string | undefined;
  clockSkewed: boolean;
}

/** What the server answered, or null if the request failed without an answer. */
export function refusalIn(error: unknown): Refusal | null {
  const { data } = SdkError.safeParse(error);
  if (!data) return null;
  return {
    status: data.$metadata.httpStatusCode,
    name: data.name,
    region: data.$response?.headers["x-amz-bucket-region"] ?? data.Region,
    clockSkewed: data.name === "RequestTimeTooSkewed" || data.$metadata.clockSkewCorrected === true,
  };
}

const BAD_CREDENTIALS = /^(InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|InvalidToken|TokenRefreshRequired)$/;
const TRANSIENT =
  /^(RequestTimeout|SlowDown|Throttling\w*|OperationAborted|ConditionalRequestConflict|IncompleteBody)$/;
const UNSUPPORTED = /^(NotImplemented|InvalidArgument|InvalidRequest)$/;
const FULL = /QuotaExceeded|StorageFull|InsufficientCapacity/;
const BAD_CERTIFICATE = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/;

/** Reduces text to short, printable ASCII, since the server is not trusted and its words end up in a terminal. */
function printable(text: string): string {
  return text.replace(/[^ -~]+/g, " ").slice(0, 200);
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
  if (!refusal || (refusal.status < 300 && codeOf(error))) {
    const message = `cannot reach ${store} (${printable(messageOf(error) || (codeOf(error) ?? "no answer"))})`;
    return BAD_CERTIFICATE.test(codeOf(error) ?? "")
      ? as(WaymarkError, "store-unreachable", message, "check the endpoint, or name its CA in NODE_EXTRA_CA_CERTS")
      : as(TransientError, "store-unreachable", message, "check the network and the endpoint, then try again");
  }

  const { status, name } = refusal;
  const answer = `(${status} ${printable(name)})`;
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
  if (status >= 500 || [408, 409, 429].includes(status) || TRANSIENT.test(name)) {
    return as(TransientError, "store-failed", `${store} is failing or busy ${answer}`, "try again in a while");
  }
  const hint = "check that the endpoint is an S3 server, and the bucket's name and region";
  return as(WaymarkError, "store-failed", `${store} gave an unexpected answer ${answer}`, hint);
}
