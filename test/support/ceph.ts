import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, inject } from "vitest";
import { replaceFile } from "../../src/runtime/durable-files.ts";
import { cephScript } from "./ceph-run.ts";
import { needs, onPath } from "./needs.ts";
import { startS3Proxy } from "./s3-proxy.ts";

/** The published key of every gateway that infra/ceph-s3 starts. */
export const credentials = { accessKeyId: "test-access-key", secretAccessKey: "test-secret-key" };

/** Different loopback ports on which nothing listens. */
export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

/** Test files run in separate processes: the one that makes the cluster's directory starts it, and the rest wait. */
async function gatewayOfThisRun() {
  const cluster = join(inject("cephDir"), "cluster");
  const outcome = join(inject("cephDir"), "outcome.json");
  let first = true;
  try {
    mkdirSync(cluster);
  } catch (error) {
    if (error.code !== "EEXIST") throw error;
    first = false;
  }
  if (first) {
    const ports = await freePorts(2);
    const result = await promisify(execFile)(cephScript, ["start", cluster, ...ports.map(String)]).then(
      () => ({ endpoint: `http://127.0.0.1:${ports[0]}` }),
      (error) => ({ failure: error.message }),
    );
    await replaceFile(outcome, JSON.stringify(result), 0o600);
  }
  await expect.poll(() => existsSync(outcome), { timeout: 170_000 }).toBe(true);
  const { endpoint, failure } = JSON.parse(readFileSync(outcome, "utf8"));
  if (failure) throw new Error(failure);
  return endpoint;
}

/**
 * A new, empty bucket on a real Ceph gateway; skips the test where there is none.
 *
 * `url`, `endpoint` and `env` are for a command line, and `location` is for `openStore`: the credentials are also put
 * into this process's environment until the test ends. With `proxy` (settings for `startS3Proxy`, or `{}`) all of these
 * lead through a proxy, which is returned too. `client` always goes straight to the gateway.
 */
export async function s3Bucket(context, { proxy: settings, prefix = "space" } = {}) {
  const named = process.env.WAYMARK_TEST_S3;
  needs(context, named || onPath("radosgw"), "Ceph is not installed (see infra/ceph-s3)");
  const gateway = named || (await gatewayOfThisRun());

  const { S3Client, CreateBucketCommand } = await import("@aws-sdk/client-s3");
  const client = new S3Client({
    endpoint: gateway,
    region: "us-east-1",
    credentials,
    forcePathStyle: true,
    requestChecksumCalculation: "WHEN_REQUIRED",
  });
  const bucket = `wm-${randomBytes(8).toString("hex")}`;
  await client.send(new CreateBucketCommand({ Bucket: bucket }));

  const proxy = settings && (await startS3Proxy(gateway, settings));
  const endpoint = proxy?.endpoint ?? gateway;
  const keys = { AWS_ACCESS_KEY_ID: credentials.accessKeyId, AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey };
  Object.assign(process.env, keys);
  context.onTestFinished(async () => {
    for (const name of Object.keys(keys)) delete process.env[name];
    client.destroy();
    await proxy?.close();
  });
  return {
    url: `s3://${bucket}/${prefix}`,
    endpoint,
    env: { ...keys, AWS_ENDPOINT_URL: endpoint, AWS_REGION: "us-east-1", AWS_EC2_METADATA_DISABLED: "true" },
    location: { kind: "s3", bucket, prefix, endpoint },
    bucket,
    client,
    proxy,
  };
}
