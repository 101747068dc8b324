import { isAbsolute, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import * as z from "zod";
import { WaymarkError } from "../errors.ts";

/** How to reach a store. It never holds credentials. */
export const StoreLocation = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("folder"), path: z.string().refine(isAbsolute) }),
  z.object({
    kind: z.literal("s3"),
    bucket: z.string(),
    /** Empty, or without a slash at either end. */
    prefix: z.string(),
    endpoint: z.string().optional(),
    region: z.string().optional(),
    profile: z.string().optional(),
  }),
]);
export type StoreLocation = z.infer<typeof StoreLocation>;

export interface S3Options {
  endpoint?: string;
  region?: string;
  profile?: string;
}

function badUrl(message: string): WaymarkError {
  return new WaymarkError("bad-store-url", message, "give a folder's path, or s3://bucket/prefix with --endpoint URL");
}

function checkEndpoint(endpoint: string): void {
  const url = URL.canParse(endpoint) ? new URL(endpoint) : null;
  if (!url || !["http:", "https:"].includes(url.protocol)) throw badUrl("the endpoint is not an http or https URL");
  if (url.username || url.password)
    throw badUrl("the endpoint holds a user name or password, which invites would pass on");
}

function pathOf(url: string): string {
  try {
    return fileURLToPath(url);
  } catch {
    throw badUrl("the file:// URL does not name a folder on this machine");
  }
}

/** Reads a store URL as the user typed it in the directory `cwd`. */
export function parseLocation(url: string, cwd: string, options: S3Options = {}): StoreLocation {
  if (url.trim() === "") throw badUrl("the store URL is empty");
  const scheme = /^([a-z][a-z0-9+.-]*):\/\//i.exec(url)?.[1]?.toLowerCase();
  if (scheme === undefined) return { kind: "folder", path: resolve(cwd, url) };
  if (scheme === "file") return { kind: "folder", path: resolve(pathOf(url)) };
  if (scheme !== "s3") throw badUrl(`${scheme}:// is not a kind of store`);
  const [bucket = "", ...prefix] = url.slice("s3://".length).split("/");
  if (!/^[a-zA-Z0-9][\w.-]*$/.test(bucket)) throw badUrl("the store URL does not start with a bucket's name");
  if (options.endpoint) checkEndpoint(options.endpoint);
  const { endpoint, region, profile } = options;
  return { kind: "s3", bucket, prefix: prefix.filter(Boolean).join("/"), endpoint, region, profile };
}

export function describeLocation(location: StoreLocation): string {
  return location.kind === "folder"
    ? location.path
    : `s3://${location.bucket}${location.prefix && `/${location.prefix}`}`;
}
