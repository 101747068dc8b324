import { randomBytes } from "node:crypto";
import {
  DeleteObjectCommand,
  ListObjectVersionsCommand,
  PutBucketVersioningCommand,
  PutObjectCommand,
  PutObjectLockConfigurationCommand,
} from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { purge } from "../../src/store/purge.ts";
import { opened } from "../store/kinds.ts";
import { s3Bucket } from "../support/ceph.ts";
import { storeOn } from "../support/s3-servers.ts";
import { world, write } from "../support/world.ts";

const SIZE = 200_000;

/** A device with a synced session of `SIZE` bytes in `store`, which keeps versions from now on. */
async function versioned(store) {
  const { client, bucket: Bucket, location } = store;
  await client.send(new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: "Enabled" } }));
  const here = world();
  const [ann, dir] = [here.device("ann", store.env), here.dir("work")];
  const [api, warnings] = [await ann.api(dir), []];
  const call = (name, input = {}) => api[name](input, { onWarning: (warning) => warnings.push(warning) });
  await ann.json(dir, "init", "--store", store.url);
  write(dir, { large: randomBytes(SIZE) });
  const { session } = await api.save({});
  await api.sync();
  const all = async (folder = "") => {
    const listing = await client.send(
      new ListObjectVersionsCommand({ Bucket, Prefix: `${location.prefix}/${folder}` }),
    );
    return { versions: listing.Versions ?? [], markers: listing.DeleteMarkers ?? [] };
  };
  const storeCheck = async () => (await api.doctor()).checks.find(({ name }) => name === "store");
  return { call, warnings, session, all, storeCheck };
}

test("erase leaves no old version, and gc leaves those that Waymark did not delete", async (context) => {
  const store = await storeOn("MinIO", context, {});
  const { call, warnings, session, all, storeCheck } = await versioned(store);
  expect(await storeCheck()).toMatchObject({ status: "ok", detail: expect.stringContaining("keeps old versions") });
  const [used] = (await call("usage")).spaces;
  expect(used.oldVersions.objects).toBeGreaterThan(0);
  expect(used.bytes).toBe((await all()).versions.reduce((sum, { Size }) => sum + Size, 0));

  const [{ client, bucket: Bucket, location }, [blob]] = [store, (await all("blobs/")).versions];
  const foreign = { Bucket, Key: `${location.prefix}/another-space/changed` };
  for (const Body of ["old", "new"]) await client.send(new PutObjectCommand({ ...foreign, Body }));
  await client.send(new DeleteObjectCommand({ Bucket, Key: blob.Key }));
  await call("gc", { graceDays: 0 });
  expect((await all("blobs/")).versions).toMatchObject([{ VersionId: blob.VersionId }]);

  await call("erase", { session });
  const { versions, markers } = await all();
  expect(versions.filter(({ IsLatest }) => !IsLatest).map(({ Key }) => Key)).toEqual([foreign.Key]);
  expect([markers, (await all("blobs/")).versions, warnings]).toEqual([[], [], []]);
  expect((await call("verify")).ok).toBe(true);
});

test("where old versions may not be listed or deleted, each command says so, and a later gc deletes them", async (context) => {
  const store = await s3Bucket(context, { proxy: {} });
  const { call, warnings, session, all, storeCheck } = await versioned(store);
  const deny = (pattern) => {
    const body = "<Error><Code>AccessDenied</Code><Message>Not for you</Message></Error>";
    store.proxy.fault = ({ url }) => (pattern.test(url) ? { status: 403, body } : undefined);
  };
  const says = (permission) => expect.stringMatching(`old versions.*Not for you.*${permission}`);

  deny(/[?&]versions/);
  await call("erase", { session });
  await call("usage");
  expect(warnings.splice(0)).toEqual([says("s3:ListBucketVersions"), says("s3:ListBucketVersions")]);
  expect(await storeCheck()).toMatchObject({ status: "warning", hint: expect.stringContaining("ListBucketVersions") });

  deny(/versionId=/);
  expect((await call("gc")).spaces).toMatchObject([{ objects: 0, bytes: 0 }]);
  expect(warnings.splice(0)).toEqual([says("s3:DeleteObjectVersion")]);
  expect(await storeCheck()).toMatchObject({ status: "warning", hint: expect.stringContaining("DeleteObjectVersion") });
  expect((await call("usage")).spaces[0].oldVersions.bytes).toBeGreaterThan(SIZE);

  store.proxy.failNext();
  expect((await call("gc", { dryRun: true })).spaces[0].bytes).toBeGreaterThan(SIZE);
  expect((await all("blobs/")).versions).toHaveLength(1);
  expect((await call("gc")).spaces[0].bytes).toBeGreaterThan(SIZE);
  expect([await all("blobs/"), warnings]).toEqual([{ versions: [], markers: [] }, []]);
});

test("a bucket without versioning needs no permission for versions", async (context) => {
  const { location, proxy } = await s3Bucket(context, { proxy: {} });
  const store = opened(location);
  await store.put("changed", randomBytes(16));
  proxy.fault = ({ url }) => (url.includes("versions") ? { status: 403, code: "AccessDenied" } : undefined);
  expect(await store.oldVersions.list("")).toEqual([]);
});

test("a version under Object Lock stays with its marker, so that the object does not come back", async (context) => {
  const {
    location,
    env,
    client,
    bucket: Bucket,
  } = await storeOn("MinIO", context, { ObjectLockEnabledForBucket: true });
  const Rule = { DefaultRetention: { Mode: "COMPLIANCE", Days: 1 } };
  const ObjectLockConfiguration = { ObjectLockEnabled: "Enabled", Rule };
  await client.send(new PutObjectLockConfigurationCommand({ Bucket, ObjectLockConfiguration }));
  const store = opened(location, { environment: () => ({ ...process.env, ...env }) });
  await store.put("blobs/a", randomBytes(16));
  await store.delete("blobs/a");
  const { deleted, kept } = await purge(store.oldVersions, await store.oldVersions.list(""));
  expect([deleted.length, kept.versions.length]).toEqual([0, 2]);
  expect(kept.problem.message).toContain("Object Lock");
  expect(await store.get("blobs/a")).toBeNull();
});
