import { Readable } from "node:stream";
import type { GetObjectCommandOutput, ListObjectsV2CommandOutput } from "@aws-sdk/client-s3";
import { WaymarkError } from "../../domain/errors.ts";
import {
  type Backend,
  byKey,
  isKey,
  MAX_OBJECT_BYTES,
  sameBytes,
  TransientError,
  tooLargeToRead,
} from "../contract/backend.ts";
import type { Connecting } from "../contract/kind.ts";
import type { StoredObject } from "../contract/store.ts";
import { S3Connection } from "./connection.ts";
import { refusalIn } from "./errors.ts";
import type { S3Location } from "./location.ts";
import { describeS3 } from "./location.ts";

/** Up to this size, reading an unwanted body is cheaper than dropping the connection. */
const WORTH_DRAINING_BYTES = 64 * 1024;

function nullIfNoSuchKey(error: unknown): null {
  if (refusalIn(error)?.name === "NoSuchKey") return null;
  throw error;
}

/** Reads a response's body. As soon as it proves longer than `limit`, drops the connection and returns null. */
async function readBody(
  { Body, ContentLength = 0 }: GetObjectCommandOutput,
  limit: number,
  progress: () => void,
): Promise<Uint8Array | null> {
  if (!(Body instanceof Readable)) throw new Error("the answer has no body");
  if (ContentLength > limit) {
    Body.destroy();
    return null;
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of Body) {
    progress();
    size += chunk.length;
    if (size > limit) return null;
    chunks.push(chunk);
  }
  const bytes = new Uint8Array(size);
  for (const chunk of chunks.reverse()) {
    size -= chunk.length;
    bytes.set(chunk, size);
  }
  return bytes;
}

/** Strips an ETag's quotes, since servers differ on whether they quote it in a listing. */
function unquoted(etag: string): string {
  return etag.replace(/^(?:W\/)?"|"$/g, "");
}

/** A store in an S3 bucket. `create` sends `If-None-Match: *`, which excludes racers only if the server enforces it. */
export class S3Backend implements Backend {
  readonly #location: S3Location;
  readonly #root: string;
  readonly #connection: S3Connection;

  constructor(location: S3Location, connecting: Connecting) {
    this.#location = location;
    this.#root = location.prefix && `${location.prefix}/`;
    this.#connection = new S3Connection(location, connecting);
  }

  get(key: string): Promise<Uint8Array | null> {
    return this.#connection.exchange(0, async ({ sdk, client, abortSignal, progress }) => {
      const command = new sdk.GetObjectCommand(this.#address(key));
      const object = await client.send(command, { abortSignal }).catch(nullIfNoSuchKey);
      if (!object) return null;
      const bytes = await readBody(object, MAX_OBJECT_BYTES, progress);
      if (!bytes) throw tooLargeToRead(key);
      return bytes;
    });
  }

  /** Polls with a GET, because the answer to a HEAD does not say whether the object or the bucket is missing. */
  poll(key: string, known: string | null): Promise<string | null> {
    return this.#connection.exchange(0, async ({ sdk, client, abortSignal, progress }) => {
      const command = new sdk.GetObjectCommand({
        ...this.#address(key),
        IfNoneMatch: known ? `"${known}"` : undefined,
      });
      try {
        const object = await client.send(command, { abortSignal });
        await readBody(object, WORTH_DRAINING_BYTES, progress);
        if (!object.ETag) throw this.#notS3("an object without an ETag");
        return unquoted(object.ETag);
      } catch (error) {
        return refusalIn(error)?.status === 304 ? known : nullIfNoSuchKey(error);
      }
    });
  }

  async put(key: string, bytes: Uint8Array): Promise<void> {
    await this.#upload(key, bytes, undefined);
  }

  async create(key: string, bytes: Uint8Array): Promise<boolean> {
    if (await this.#upload(key, bytes, "*")) return true;
    // The winner may be an earlier try of this very call, whose reply was lost.
    const existing = await this.get(key);
    if (existing) return sameBytes(existing, bytes);
    throw new TransientError(
      "store-failed",
      `the store says both that ${key} exists and that it does not`,
      "try again",
    );
  }

  async list(prefix: string): Promise<StoredObject[]> {
    const objects: StoredObject[] = [];
    const tokens = new Set<string>();
    for (let token: string | undefined; ; ) {
      const page = await this.#listPage(prefix, token);
      if (page.Name === undefined && page.IsTruncated === undefined) throw this.#notS3("something that is no listing");
      for (const { Key = "", Size = 0, ETag, LastModified } of page.Contents ?? []) {
        const key = Key.slice(this.#root.length);
        if (!Key.startsWith(this.#root + prefix) || !isKey(key)) continue;
        if (!ETag || !LastModified) throw this.#notS3("a listing without ETags or times");
        objects.push({ key, size: Size, tag: unquoted(ETag), modified: LastModified.getTime() });
      }
      if (!page.IsTruncated) return objects.sort(byKey);
      token = page.NextContinuationToken;
      if (!token || tokens.has(token)) throw this.#notS3("a listing that cannot be continued");
      tokens.add(token);
    }
  }

  async delete(key: string): Promise<void> {
    await this.#connection.exchange(0, ({ sdk, client, abortSignal }) =>
      client.send(new sdk.DeleteObjectCommand(this.#address(key)), { abortSignal }).catch(nullIfNoSuchKey),
    );
  }

  close(): void {
    this.#connection.close();
  }

  /** Uploads an object. Returns false if the `IfNoneMatch` condition failed. */
  #upload(key: string, bytes: Uint8Array, IfNoneMatch: "*" | undefined): Promise<boolean> {
    return this.#connection.exchange(bytes.length, async ({ sdk, client, abortSignal }) => {
      const command = new sdk.PutObjectCommand({ ...this.#address(key), Body: bytes, IfNoneMatch });
      try {
        const { ETag } = await client.send(command, { abortSignal });
        // Require an ETag: any web server can answer 200, and the caller would believe that its bytes were stored.
        if (!ETag) throw this.#notS3("no ETag for an upload");
        return true;
      } catch (error) {
        if (IfNoneMatch && refusalIn(error)?.status === 412) return false;
        throw error;
      }
    });
  }

  #listPage(prefix: string, ContinuationToken: string | undefined): Promise<ListObjectsV2CommandOutput> {
    const input = { Bucket: this.#location.bucket, Prefix: this.#root + prefix, ContinuationToken };
    return this.#connection.exchange(0, ({ sdk, client, abortSignal }) =>
      client.send(new sdk.ListObjectsV2Command(input), { abortSignal }),
    );
  }

  #address(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#location.bucket, Key: this.#root + key };
  }

  #notS3(answer: string): WaymarkError {
    const message = `the store ${describeS3(this.#location)} answered with ${answer}`;
    return new WaymarkError("store-failed", message, "check that the endpoint is an S3 server");
  }
}
