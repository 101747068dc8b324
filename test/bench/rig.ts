// What the benchmarks share: devices, a Ceph gateway, shadow git, and timing.
import { execFile, execFileSync } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";
import { CreateBucketCommand, S3Client } from "@aws-sdk/client-s3";
import { startS3Proxy } from "../support/s3-proxy.ts";

const TOP = join(import.meta.dirname, "..", "..");
export const run = (file, args, options) => promisify(execFile)(file, args, { maxBuffer: 2 ** 30, ...options });
const AUTHOR = ["-c", "user.name=bench", "-c", "user.email=bench@example.com", "-c", "gc.auto=0"];
export const git = (cwd, ...args) =>
  execFileSync("git", [...AUTHOR, ...args], { cwd, maxBuffer: 2 ** 30 })
    .toString()
    .trim();

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const ms = (value) =>
  value < 100 ? `${value.toFixed(1)} ms` : value < 2000 ? `${Math.round(value)} ms` : `${(value / 1000).toFixed(1)} s`;
export const times = (ratio) => `${ratio.toFixed(ratio < 10 ? 1 : 0)}×`;

export async function timed(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** The median time of each contender. They take turns, so that all meet the same noise; `before` is not timed. */
export async function race(rounds, contenders, before = () => {}) {
  const taken = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = -1; round < rounds; round++) {
    for (const [name, work] of Object.entries(contenders)) {
      await before(name, round);
      const time = await timed(work);
      if (round >= 0) taken[name].push(time);
    }
  }
  return Object.fromEntries(Object.entries(taken).map(([name, values]) => [name, median(values)]));
}

/** A clone whose index vouches for every file, as one that has been worked in. */
export async function cloneOf(remote, path) {
  git("/", "clone", "-q", remote, path);
  await delay(1100);
  git(path, "update-index", "--really-refresh", "--force-write-index");
  execFileSync("sync");
  return path;
}

/** A second git directory over the same work tree, as several agents keep their checkpoints. */
export function shadowGit(root, path) {
  git("/", "init", "-q", "--bare", path);
  writeFileSync(join(path, "objects/info/alternates"), join(root, ".git/objects"));
  copyFileSync(join(root, ".git/index"), join(path, "index"));
  const shadow = async (...args) =>
    (await run("git", ["--git-dir", path, "--work-tree", root, ...args], { cwd: root })).stdout.trim();
  const save = () => shadow("add", "-A").then(() => shadow("write-tree"));
  return {
    save,
    restore: (tree) => save().then(() => shadow("read-tree", "--reset", "-u", tree)),
    diff: (tree) => save().then((now) => shadow("diff", tree, now)),
  };
}

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** The command line and the SDK of the package under test, which `run.mjs` installs from its tarball. */
export const INSTALLED = process.env.WAYMARK_BENCH_PACKAGE ?? TOP;
/** The `waymark` that a user runs: npm's link to the installed script. */
export const COMMAND = process.env.WAYMARK_BENCH_COMMAND ?? join(INSTALLED, "dist/waymark.cjs");
/** jj or restic, as `run.mjs` installs them. */
export const peer = (name) => join(TOP, ".cache/conda/peers/bin", name);

/** Runs `work` with a maker of devices, and stops their daemons afterwards. */
export async function withDevices(scratch, work) {
  const { connect } = await import(join(INSTALLED, "dist/sdk.js"));
  const devices = [];
  const device = (name, variables = {}) => {
    const env = { ...process.env, ...variables, WAYMARK_HOME: join(scratch, name) };
    mkdirSync(env.WAYMARK_HOME, { recursive: true });
    const cli = (cwd, ...args) => run(COMMAND, args, { cwd, env });
    devices.push(cli);
    return { cli, env, api: (cwd = scratch) => connect({ cwd, env }), stop: () => cli("/", "daemon", "stop") };
  };
  try {
    return await work(device);
  } finally {
    await Promise.all(devices.map((cli) => cli("/", "daemon", "stop")));
  }
}

/** Runs `work` with a Ceph gateway and a maker of devices, and stops them all afterwards. */
export async function withRig(scratch, work) {
  const [script, folder, port] = [join(TOP, "infra/ceph-s3"), join(scratch, "ceph"), await freePort()];
  const credentials = { accessKeyId: "test-access-key", secretAccessKey: "test-secret-key" };
  const endpoint = `http://127.0.0.1:${port}`;
  const keys = {
    AWS_ACCESS_KEY_ID: credentials.accessKeyId,
    AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
    AWS_REGION: "us-east-1",
  };
  const restic = (name, ...args) =>
    run(peer("restic"), ["-q", "-r", `s3:${name}`, ...args], {
      env: { ...process.env, ...keys, RESTIC_PASSWORD: "bench" },
    });
  const proxy = await startS3Proxy(endpoint);
  try {
    await run(script, ["start", folder, String(port), String(await freePort())]);
    const client = new S3Client({ endpoint, region: keys.AWS_REGION, credentials, forcePathStyle: true });
    await client.send(new CreateBucketCommand({ Bucket: "bench" })).finally(() => client.destroy());
    return await withDevices(scratch, (plain) => {
      const device = (name, url = proxy.endpoint) => plain(name, { ...keys, AWS_ENDPOINT_URL: url });
      return work({ device, proxy, endpoint, restic });
    });
  } finally {
    await proxy.close();
    await run(script, ["stop", folder]);
  }
}
