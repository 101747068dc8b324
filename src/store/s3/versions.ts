import type { ListObjectVersionsCommandOutput, ObjectVersion } from "@aws-sdk/client-s3";
import { WaymarkError } from "../../domain/errors.ts";
import { CHANGED_KEY, isKey, TransientError } from "../contract/backend.ts";
import type { OldVersion, OldVersions } from "../contract/versions.ts";
import type { S3Connection } from "./connection.ts";
import { explainS3Error, refusalIn } from "./errors.ts";
import { describeS3, type S3Location } from "./location.ts";

/** The id of whatever is written while versioning is off or suspended. */
const UNVERSIONED = "null";

interface Position {
  KeyMarker?: string;
  VersionIdMarker?: string;
}

/** The old versions in a bucket that has, or once had, versioning. */
export class S3Versions implements OldVersions {
  readonly #location: S3Location;
  readonly #root: string;
  readonly #connection: S3Connection;

  constructor(location: S3Location, connection: S3Connection) {
    this.#location = location;
    this.#root = location.prefix && `${location.prefix}/`;
    this.#connection = connection;
  }

  async list(prefix: string): Promise<OldVersion[]> {
    const versions: OldVersion[] = [];
    const add = ({ Key = "", VersionId: id, Size = 0, LastModified }: ObjectVersion, isMarker: boolean): void => {
      const [key, modified] = [Key.slice(this.#root.length), LastModified?.getTime() ?? 0];
      if (id && Key.startsWith(this.#root + prefix) && isKey(key))
        versions.push({ key, id, size: Size, modified, isMarker, isIdReused: id === UNVERSIONED });
    };
    const visited = new Set<string>();
    for (let position: Position = {}; ; ) {
      const page = await this.#page(prefix, position);
      if (page instanceof WaymarkError) {
        if (visited.size > 0 || (page.code === "store-denied" && (await this.#givesVersionIds()))) throw page;
        return [];
      }
      // Only a version that is said not to be the latest counts, since deleting the latest would delete the object.
      for (const version of page.Versions ?? []) if (version.IsLatest === false) add(version, false);
      for (const marker of page.DeleteMarkers ?? []) add(marker, true);
      // A server that ignores the parameter answers with an ordinary listing.
      if (!page.IsTruncated || !(page.Versions || page.DeleteMarkers || page.NextKeyMarker)) return versions;
      position = { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker };
      if (!position.KeyMarker || visited.has(JSON.stringify(position))) {
        const message = `the store ${describeS3(this.#location)} answered with a listing that cannot be continued`;
        throw new WaymarkError("store-failed", message, "check that the endpoint is an S3 server");
      }
      visited.add(JSON.stringify(position));
    }
  }

  async delete({ key, id }: OldVersion): Promise<void> {
    const input = { Bucket: this.#location.bucket, Key: this.#root + key, VersionId: id };
    const refusal = await this.#connection.exchange(0, ({ sdk, client, abortSignal }) =>
      client.send(new sdk.DeleteObjectCommand(input), { abortSignal }).then(
        () => null,
        (error: unknown) =>
          /^NoSuch(Key|Version)$/.test(refusalIn(error)?.name ?? "")
            ? null
            : this.#lastingRefusal(error, "s3:DeleteObjectVersion"),
      ),
    );
    if (refusal) throw refusal;
  }

  /** Returns one page, or the server's refusal: one without versioning may not know the request at all. */
  #page(prefix: string, position: Position): Promise<ListObjectVersionsCommandOutput | WaymarkError> {
    const input = { Bucket: this.#location.bucket, Prefix: this.#root + prefix, ...position };
    return this.#connection.exchange(0, ({ sdk, client, abortSignal }) =>
      client
        .send(new sdk.ListObjectVersionsCommand(input), { abortSignal })
        .catch((error: unknown) => this.#lastingRefusal(error, "s3:ListBucketVersions")),
    );
  }

  /** Explains a refusal of the request itself, which needs `permission`. Any other error is thrown. */
  #lastingRefusal(error: unknown, permission: string): WaymarkError {
    const [refusal, explained] = [refusalIn(error), explainS3Error(error, this.#location)];
    if (!refusal || refusal.status < 400 || explained instanceof TransientError) throw error;
    const hint = explained.hint.replace(/s3:ListBucket, .* on it$/, `${permission} on it`);
    return new WaymarkError(explained.code, explained.message, hint, { cause: error });
  }

  /** Whether the bucket has versioning, going by the object that is written last. That needs no further permission. */
  #givesVersionIds(): Promise<boolean> {
    const input = { Bucket: this.#location.bucket, Key: this.#root + CHANGED_KEY };
    return this.#connection.exchange(0, async ({ sdk, client, abortSignal }) => {
      try {
        const { Body, VersionId = UNVERSIONED } = await client.send(new sdk.GetObjectCommand(input), { abortSignal });
        await Body?.transformToWebStream().cancel();
        return VersionId !== UNVERSIONED;
      } catch (error) {
        if (refusalIn(error)?.name === "NoSuchKey") return false;
        throw error;
      }
    });
  }
}
