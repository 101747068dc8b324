// MinIO, SeaweedFS and Garage on loopback. A test file starts each when it first needs it, and stops it at its end.
import { execFile, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { CreateBucketCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { afterAll, expect, vi } from "vitest";
import { freePorts } from "./ceph.ts";
import { privateAuthority } from "./certificates.ts";
import { needs } from "./needs.ts";

const ROOT = join(import.meta.dirname, "..", "..");
export const COMPOSE = readFileSync(join(ROOT, "infra/compose.yaml"), "utf8");

/** Garage takes only keys of this form. */
const credentials = { accessKeyId: `GK${"0".repeat(24)}`, secretAccessKey: "1".repeat(64) };
const keys = { AWS_ACCESS_KEY_ID: credentials.accessKeyId, AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey };
const BUCKET = "waymark";

const eventually = (work) => vi.waitFor(work, { timeout: 120_000, interval: 100 });

/** Each `start` launches its server and returns the endpoint, and the CA's file if it uses TLS. */
const SERVERS = {
  MinIO: {
    program: "minio-server/bin/minio",
    async start({ dir, launch }) {
      const [[port], { ca }] = [await freePorts(1), privateAuthority(join(dir, "certs"))];
      launch(["server", "--address", `127.0.0.1:${port}`, "--certs-dir", join(dir, "certs"), join(dir, "data")], {
        MINIO_ROOT_USER: credentials.accessKeyId,
        MINIO_ROOT_PASSWORD: credentials.secretAccessKey,
        MINIO_UPDATE: "off",
        MINIO_BROWSER: "off",
        MINIO_CALLHOME_ENABLE: "off",
      });
      return { endpoint: `https://127.0.0.1:${port}`, ca };
    },
  },
  SeaweedFS: {
    program: "seaweedfs/bin/weed",
    async start({ dir, launch }) {
      const names = ["s3", "master", "volume", "filer"].flatMap((part) => [`${part}.port`, `${part}.port.grpc`]);
      const ports = await freePorts(names.length);
      // The command is that of infra/compose.yaml. A flag that is given again overrides the first.
      const command = [...COMPOSE.matchAll(/^ {6}- (server|-\S+)$/gm)].map(([, word]) => word);
      const local = [`-dir=${dir}`, "-s3.ip.bind=127.0.0.1", "-volume.minFreeSpace=0"];
      launch([...command, ...local, ...names.map((name, at) => `-${name}=${ports[at]}`)], keys);
      // It always puts these sockets in /tmp.
      const left = names.map(
        (name, at) => `/tmp/seaweedfs-${name.replace(".port", "").replace(".", "-")}-${ports[at]}.sock`,
      );
      stops.push(() => Promise.all(left.map((path) => rm(path, { force: true }))));
      return { endpoint: `http://127.0.0.1:${ports[0]}` };
    },
  },
  Garage: {
    program: "garage/bin/garage",
    async start({ dir, launch, run }) {
      const [[port, rpc], config] = [await freePorts(2), join(dir, "garage.toml")];
      const lines = [
        `metadata_dir = "${dir}/meta"`,
        `data_dir = "${dir}/data"`,
        "replication_factor = 1",
        `rpc_bind_addr = "127.0.0.1:${rpc}"`,
        `rpc_public_addr = "127.0.0.1:${rpc}"`,
        `rpc_secret = "${"2".repeat(64)}"`,
        "[s3_api]",
        's3_region = "us-east-1"',
        `api_bind_addr = "127.0.0.1:${port}"`,
      ];
      writeFileSync(config, lines.join("\n"));
      launch(["-c", config, "server"]);
      const garage = async (...args) => (await run(["-c", config, ...args])).stdout;
      const [node] = /\b[0-9a-f]{16}\b/.exec(await eventually(() => garage("status")));
      await garage("layout", "assign", "-z", "here", "-c", "1G", node);
      await garage("layout", "apply", "--version", "1");
      await garage("key", "import", "--yes", credentials.accessKeyId, credentials.secretAccessKey);
      await garage("key", "allow", "--create-bucket", credentials.accessKeyId);
      return { endpoint: `http://127.0.0.1:${port}` };
    },
  },
};

const started = new Map();
const stops = [];
afterAll(() => Promise.all(stops.map((stop) => stop())));

async function start(name, program) {
  const dir = mkdtempSync(join(tmpdir(), "wm-s3-"));
  const options = { cwd: dir, env: { HOME: dir, TMPDIR: dir } };
  let output = "";
  function launch(args, env) {
    const server = spawn(program, args, { ...options, env: { ...options.env, ...env } });
    for (const stream of [server.stdout, server.stderr])
      stream.on("data", (chunk) => {
        output = (output + chunk).slice(-4000);
      });
    const [closed, kill] = [once(server, "close"), () => server.kill("SIGKILL")];
    // An interrupted run exits without its hooks.
    process.once("exit", kill);
    stops.push(async () => {
      kill();
      await closed;
      rmSync(dir, { recursive: true, force: true });
    });
  }
  const run = (args) => promisify(execFile)(program, args, options);
  const { endpoint, ca } = await SERVERS[name].start({ dir, launch, run });
  const client = new S3Client({
    endpoint,
    region: "us-east-1",
    credentials,
    forcePathStyle: true,
    maxAttempts: 1,
    requestChecksumCalculation: "WHEN_REQUIRED",
    requestHandler: { httpsAgent: { ca: ca && readFileSync(ca) } },
  });
  stops.push(() => client.destroy());
  const ready = (command) =>
    eventually(() => client.send(command)).catch((error) => expect.fail(`${name}: ${error.message}\n${output}`));
  await ready(new CreateBucketCommand({ Bucket: BUCKET }));
  await ready(new PutObjectCommand({ Bucket: BUCKET, Key: "ready", Body: randomBytes(100_000) }));
  return { endpoint, ca, client };
}

/**
 * A new, empty store on the server `name`, in the form that `s3Bucket` gives; skips the test where that is not installed.
 * With `create` (more input for `CreateBucket`) it has a bucket of its own. `env` names the CA of a server with TLS.
 */
export async function storeOn(name, context, create) {
  const program = join(ROOT, ".cache/conda", SERVERS[name].program);
  needs(context, existsSync(program), `${name} is not installed (run node test/store/install-servers.mjs)`);
  if (!started.has(name)) started.set(name, start(name, program));
  const { endpoint, ca, client } = await started.get(name);
  const prefix = `wm-${randomBytes(8).toString("hex")}`;
  const bucket = create ? prefix : BUCKET;
  if (create) await client.send(new CreateBucketCommand({ Bucket: bucket, ...create }));
  Object.assign(process.env, keys);
  context.onTestFinished(() => {
    for (const variable of Object.keys(keys)) delete process.env[variable];
  });
  return {
    url: `s3://${bucket}/${prefix}`,
    endpoint,
    env: { ...keys, AWS_ENDPOINT_URL: endpoint, AWS_REGION: "us-east-1", ...(ca && { AWS_CA_BUNDLE: ca }) },
    location: { kind: "s3", bucket, prefix, endpoint },
    bucket,
    client,
  };
}
