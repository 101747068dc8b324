import * as z from "zod";
import type { TypedAddress } from "../contract/kind.ts";
import { badUrl } from "../contract/kind.ts";

export const S3Location = z.object({
  kind: z.literal("s3"),
  bucket: z.string(),
  /** Empty, or without a slash at either end. */
  prefix: z.string(),
  endpoint: z.string().optional(),
  /** The bucket is on AWS. With neither this nor an endpoint, as release 1 could leave it, the AWS settings decide. */
  onAws: z.boolean().optional(),
  region: z.string().optional(),
  profile: z.string().optional(),
});
export type S3Location = z.infer<typeof S3Location>;

export const describeS3 = ({ bucket, prefix }: S3Location): string => `s3://${bucket}${prefix && `/${prefix}`}`;

export function checkEndpoint(endpoint: string): void {
  const url = URL.canParse(endpoint) ? new URL(endpoint) : null;
  if (!url || !["http:", "https:"].includes(url.protocol)) throw badUrl("the endpoint is not an http or https URL");
  if (url.username || url.password)
    throw badUrl("the endpoint holds a user name or password, which invites would pass on");
}

/**
 * Parses an `s3://` address. Settings from the caller's environment are copied into the location, so that it works
 * without them.
 */
export function parseS3({ url, scheme, options, env }: TypedAddress): S3Location | null {
  if (scheme !== "s3") return null;
  const [bucket = "", ...prefix] = url.slice("s3://".length).split("/");
  if (!/^[a-zA-Z0-9][\w.-]*$/.test(bucket)) throw badUrl("the store URL does not start with a bucket's name");
  const endpoint = options.endpoint ?? env.AWS_ENDPOINT_URL_S3 ?? env.AWS_ENDPOINT_URL;
  if (endpoint) checkEndpoint(endpoint);
  return {
    kind: "s3",
    bucket,
    prefix: prefix.filter(Boolean).join("/"),
    endpoint,
    region: options.region ?? env.AWS_REGION ?? env.AWS_DEFAULT_REGION,
    profile: options.profile ?? env.AWS_PROFILE,
  };
}
