import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { s3Bucket } from "../support/ceph.ts";
import { everyCall, opened } from "./kinds.ts";

const { Resources } = JSON.parse(readFileSync("infra/bucket.json", "utf8"));
const statements = (name) => Resources[name].Properties.PolicyDocument.Statement;
const target = (resource) => resource["Fn::Sub"].replace(/^\$\{Bucket\.Arn\}/, "bucket");

const granted = new Set(
  statements("DevicePolicy").flatMap(({ Effect, Action, Resource }) =>
    Action.map((action) => `${Effect} ${action} ${target(Resource)}`),
  ),
);

const NEEDS = {
  ListObjectsV2: "Allow s3:ListBucket bucket",
  GetObject: "Allow s3:GetObject bucket/*",
  PutObject: "Allow s3:PutObject bucket/*",
  DeleteObject: "Allow s3:DeleteObject bucket/*",
  ListObjectVersions: "Allow s3:ListBucketVersions bucket",
  DeleteObjectVersion: "Allow s3:DeleteObjectVersion bucket/*",
};
const PARAMETERS = ["x-id", "list-type", "prefix", "continuation-token", "versions", "versionId"];

/** What a request needs. Other parameters and headers, such as `tagging` or `x-amz-acl`, would need more. */
function needOf({ method, url, headers }) {
  const { pathname, searchParams } = new URL(url, "http://127.0.0.1");
  const extras = [
    ...[...searchParams.keys()].filter((name) => !PARAMETERS.includes(name)),
    ...Object.keys(headers).filter((name) => /^x-amz-(?!date$|content-sha256$|user-agent$)/.test(name)),
  ];
  const onObject = /^\/[^/]+\/./.test(pathname);
  const command = onObject
    ? { GET: "GetObject", PUT: "PutObject", DELETE: "DeleteObject" }[method] +
      (searchParams.has("versionId") ? "Version" : "")
    : method === "GET" &&
      (searchParams.has("versions") ? "ListObjectVersions" : searchParams.get("list-type") === "2" && "ListObjectsV2");
  return (extras.length === 0 && NEEDS[command]) || `unknown: ${method} ${url} ${extras}`;
}

test.for(["enforced", "ignored"])(
  "the policy grants exactly what the requests need, where conditional writes are %s",
  async (conditionalWrites, context) => {
    const { location, proxy } = await s3Bucket(context, { proxy: { conditionalWrites } });
    const store = opened(location);
    for (const call of everyCall(store)) await call();
    await store.oldVersions.list("");
    await store.oldVersions.delete({ key: "blobs/a", id: "null" });
    expect(new Set(proxy.requests.map(needOf))).toEqual(granted);
  },
);

test("the policy covers every S3 command that the source names", () => {
  const files = readdirSync("src/store", { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".ts"));
  const source = files.map((name) => readFileSync(`src/store/${name}`, "utf8"));
  const commands = [...source.join("\n").matchAll(/new (?:\w+\.)?(\w+)Command\(/g)].map(([, name]) => name);
  if (source.some((text) => text.includes("VersionId:"))) commands.push("DeleteObjectVersion");
  expect(new Set(commands.map((name) => NEEDS[name] ?? name))).toEqual(granted);
});

test("the bucket is private, refuses plain HTTP, and outlives its stack", () => {
  expect(Object.values(Resources.Bucket.Properties.PublicAccessBlockConfiguration)).toEqual([true, true, true, true]);
  expect(Resources.Bucket).toMatchObject({ DeletionPolicy: "Retain", UpdateReplacePolicy: "Retain" });
  const Condition = { Bool: { "aws:SecureTransport": "false" } };
  expect(statements("TlsOnly")).toMatchObject([{ Effect: "Deny", Principal: "*", Action: "s3:*", Condition }]);
  expect(statements("TlsOnly")[0].Resource.map(target)).toEqual(["bucket", "bucket/*"]);
});
