import { randomBytes } from "node:crypto";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PutObjectCommand } from "@aws-sdk/client-s3";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { MAX_OBJECT_BYTES } from "../../src/store/contract/backend.ts";
import { Traffic } from "../../src/store/counting.ts";
import { credentials, freePorts, s3Bucket } from "../support/ceph.ts";
import { bytes, everyCall, opened, text } from "./kinds.ts";
import { hastyClock } from "./manual-clock.ts";

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

async function proxied(context, options = {}) {
  const bucket = await s3Bucket(context, { proxy: {} });
  return { ...bucket, store: opened(bucket.location, { clock: hastyClock(), ...options }) };
}

async function expectEveryCallToFail(store, code, message) {
  for (const call of everyCall(store)) {
    await expect(call()).rejects.toMatchObject({ code, message: expect.stringContaining(message) });
  }
}

describe("bad settings", () => {
  test("a missing bucket is never taken for a missing object", async (context) => {
    const { location } = await s3Bucket(context);
    await expectEveryCallToFail(opened({ ...location, bucket: "no-such" }), "store-missing", "s3://no-such/space");
  });

  test.for(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])("a wrong %s is denied, unretried", async (name, context) => {
    const { store, proxy } = await proxied(context);
    process.env[name] = "wrong";
    await expectEveryCallToFail(store, "store-denied", "refused the credentials");
    expect(proxy.requests).toHaveLength(6);
  });

  test("missing credentials are named, and ones written to ~/.aws later are found", async (context) => {
    const { store, location, proxy } = await proxied(context);
    delete process.env.AWS_ACCESS_KEY_ID;
    await expectEveryCallToFail(store, "store-no-credentials", "found no credentials");
    expect(proxy.requests).toEqual([]);

    const dir = join(process.env.HOME, ".aws");
    mkdirSync(dir);
    onTestFinished(() => rmSync(dir, { recursive: true }));
    const write = (secret) => {
      const lines = ["[work]", `aws_access_key_id=${credentials.accessKeyId}`, `aws_secret_access_key=${secret}`];
      writeFileSync(join(dir, "credentials"), lines.join("\r\n"));
    };
    const withProfile = (profile) => opened({ ...location, profile }).list("");
    write("outdated");
    await expect(withProfile("work")).rejects.toMatchObject({ code: "store-denied" });
    write(credentials.secretAccessKey);
    expect(await withProfile("work")).toEqual([]);
    await expect(withProfile("play")).rejects.toThrow("no credentials in the profile play");
  });

  test("an endpoint where nothing listens is unreachable after under 3 s of backing off", async () => {
    vi.stubEnv("AWS_ACCESS_KEY_ID", "dummy").stubEnv("AWS_SECRET_ACCESS_KEY", "dummy");
    const endpoint = `http://127.0.0.1:${await freePorts(1)}`;
    const [clock, traffic] = [hastyClock(), new Traffic()];
    const store = opened({ kind: "s3", bucket: "any", prefix: "", endpoint }, { clock, traffic });
    await expectEveryCallToFail(store, "store-unreachable", endpoint);
    expect(traffic.requests).toEqual({ get: 6, poll: 6, list: 6, put: 6, create: 6, delete: 6 });
    expect(clock.elapsed() / 6).toBeLessThan(3_000);
  });

  test("a web server that is not S3 is taken neither for an empty store nor for one that kept a write", async (context) => {
    const { store, proxy } = await proxied(context);
    proxy.fault = () => ({ status: 404, body: "<html>Not here</html>" });
    await expectEveryCallToFail(store, "store-failed", "unexpected answer");
    proxy.fault = () => ({ status: 200, body: "<html><p>Welcome</p></html>" });
    await expect(store.list("")).rejects.toMatchObject({ code: "store-failed" });
    await expect(store.put("blobs/a", bytes("x"))).rejects.toMatchObject({ code: "store-failed" });
  });

  test.for([
    [403, "AccessDenied", "store-denied", "denied access (403 AccessDenied)"],
    [403, "QuotaExceeded", "store-failed", "is full"],
    [400, "ExpiredToken", "store-denied", "refused the credentials"],
    [400, "Odd\u009b2J", "store-failed", "(400 Odd 2J)"],
  ])("the answer %i %j is explained", async ([status, answer, code, message], context) => {
    const { store, proxy } = await proxied(context);
    proxy.fault = () => ({ status, code: answer });
    await expectEveryCallToFail(store, code, message);
  });
});

describe("the server's own words", () => {
  const refusal = (status, code, words) => ({
    status,
    body: `<Error><Code>${code}</Code><Message>${words}</Message></Error>`,
  });

  test.for([
    [refusal(403, "AccessDenied", "Class B cap exceeded"), "(403 AccessDenied): Class B cap exceeded", "raise the cap"],
    [
      refusal(403, "InvalidObjectState", "in GLACIER"),
      "archived an object (403 InvalidObjectState): in GLACIER",
      "restore",
    ],
    [
      refusal(400, "RequestRateLimitExceeded", "too fast"),
      "is limiting requests (400 RequestRateLimitExceeded): too fast",
      "again",
    ],
    [refusal(403, "AccessDenied", "no\u009b2J\n way"), "denied access (403 AccessDenied): no 2J way", "s3:GetObject"],
    [
      { status: 502, body: "<html><body><h1>Upstream is down</h1><hr></body></html>" },
      "(502): Upstream is down",
      "again",
    ],
  ])("are in the error, with a hint that fits: %#", async ([answer, message, hint], context) => {
    const { store, proxy } = await proxied(context);
    proxy.fault = () => answer;
    const error = await store.get("format").catch((thrown) => thrown);
    expect(error.message).toContain(message);
    expect(error.hint).toContain(hint);
  });

  test("a server that asks for checksums gets them from then on", async (context) => {
    const { store, proxy } = await proxied(context);
    const demand = refusal(400, "InvalidRequest", "Content-MD5 OR x-amz-checksum- HTTP header is required");
    proxy.fault = ({ headers }) => (headers["content-md5"] ? undefined : demand);
    await store.put("blobs/a", bytes("x"));
    await store.put("blobs/b", bytes("y"));
    expect(proxy.requests.map(({ status }) => status)).toEqual([400, 200, 200]);
  });

  test("an object that is listed without an ETag counts as changed each time", async (context) => {
    const { store, proxy } = await proxied(context);
    const entry = "<Key>space/heads/a</Key><Size>3</Size><LastModified>2026-01-01T00:00:00Z</LastModified>";
    const body = `<ListBucketResult><IsTruncated>false</IsTruncated><Contents>${entry}</Contents></ListBucketResult>`;
    proxy.fault = () => ({ status: 200, body });
    const [[first], [second]] = [await store.list("heads/"), await store.list("heads/")];
    expect(first).toMatchObject({ key: "heads/a", size: 3 });
    expect(first.tag).not.toBe(second.tag);
  });

  test("a refused request does not end the others, and corrected credentials work on the same store", async (context) => {
    const { store, proxy } = await proxied(context);
    process.env.AWS_SECRET_ACCESS_KEY = "wrong";
    proxy.latencyMs = 50;
    const results = await Promise.allSettled(everyCall(store).map((call) => call()));
    expect(results.map(({ reason }) => reason.code)).toEqual(Array(6).fill("store-denied"));
    process.env.AWS_SECRET_ACCESS_KEY = credentials.secretAccessKey;
    expect(await store.list("")).toEqual([]);
  });
});

describe("addressing", () => {
  test("an endpoint from the environment gets path-style requests too", async (context) => {
    const { location, proxy, bucket } = await proxied(context);
    vi.stubEnv("AWS_ENDPOINT_URL", location.endpoint.replace("127.0.0.1", "localhost"));
    await opened({ ...location, endpoint: undefined }).put("format", bytes("1"));
    expect(proxy.requests).toMatchObject([{ url: expect.stringContaining(`/${bucket}/space/format`) }]);
  });

  test.for([
    { status: 301, code: "PermanentRedirect", headers: { "x-amz-bucket-region": "eu-west-3" } },
    { status: 400, body: "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-3</Region></Error>" },
  ])("the region named by a $status answer is used from then on", async (redirect, context) => {
    const { store, proxy } = await proxied(context);
    const regionOf = ({ headers }) => headers.authorization.split("/")[2];
    proxy.fault = (request) => (regionOf(request) === "eu-west-3" ? undefined : redirect);
    await store.put("format", bytes("1"));
    expect(text(await store.get("format"))).toBe("1");
    expect(proxy.requests.map(regionOf)).toEqual(["us-east-1", "eu-west-3", "eu-west-3"]);
  });

  test("a device whose clock is hours off is served all the same", async (context) => {
    const { store, proxy } = await proxied(context);
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 5 * 3_600_000 });
    await store.put("format", bytes("1"));
    expect(proxy.requests.map(({ status }) => status)).toEqual([403, 200]);
  });

  test("prefixes of one bucket are separate stores, whatever letters they have", async (context) => {
    const { location } = await s3Bucket(context);
    const prefixes = ["team", "team2", "a b/é+%&"];
    for (const prefix of prefixes) await opened({ ...location, prefix }).put("format", bytes(prefix));
    for (const prefix of prefixes) {
      const store = opened({ ...location, prefix });
      expect(await store.list("")).toMatchObject([{ key: "format" }]);
      expect(text(await store.get("format"))).toBe(prefix);
    }
  });

  test("a listing goes on past 1,000 keys", async (context) => {
    const { store, proxy, location } = await proxied(context);
    const keys = Array.from({ length: 1_005 }, (_, index) => `blobs/${index}`).sort();
    const direct = opened(location);
    await Promise.all(keys.map((key) => direct.put(key, bytes("x"))));
    proxy.reset();
    expect((await store.list("blobs/")).map(({ key }) => key)).toEqual(keys);
    expect(proxy.requests).toHaveLength(2);
  });

  test("an object over 8 MiB is not read", async (context) => {
    const { location, client, bucket } = await s3Bucket(context);
    const Body = Buffer.alloc(MAX_OBJECT_BYTES + 1);
    await client.send(new PutObjectCommand({ Bucket: bucket, Key: "space/huge", Body }));
    await expect(opened(location).get("huge")).rejects.toMatchObject({ code: "store-object-too-large" });
  });
});

describe("requests", () => {
  test("opening sends nothing, the probe runs once, and an unchanged poll is one empty answer", async (context) => {
    const traffic = new Traffic();
    const { store, proxy } = await proxied(context, { traffic });
    await store.put("changed", bytes("12345"));
    const tag = await store.poll("changed", null);
    expect(await store.poll("changed", tag)).toBe(tag);
    await store.get("changed");
    expect(proxy.requests).toMatchObject([{ sent: 5 }, {}, { status: 304, received: 0 }, { received: 5 }]);
    expect(traffic).toMatchObject({ requests: { put: 1, poll: 2, get: 1 }, bytesSent: 5, bytesReceived: 5 });

    await Promise.all([store.create("members/1", bytes("x")), store.create("members/2", bytes("x"))]);
    await store.create("members/3", bytes("x"));
    expect(proxy.requests.filter(({ method, url }) => method === "PUT" && url.includes("/probe/"))).toHaveLength(2);
  });

  test.for(["error", "throttle", "conflict", "reset", "lost-reply"])(
    "every call outlasts a passing %s",
    async (fault, context) => {
      const { store, proxy } = await proxied(context);
      let count = 0;
      proxy.fault = () => (count++ % 3 === 0 ? fault : undefined);
      for (const key of ["members/1", "members/2", "members/3"]) {
        expect(await store.create(key, bytes("first"))).toBe(true);
        expect(await store.create(key, bytes("second"))).toBe(false);
      }
      expect(await store.exclusion()).toBe("conditional-put");
      for (const call of everyCall(store)) {
        proxy.failNext(fault, fault);
        await call();
      }
      expect(await store.list("")).toHaveLength(3);
    },
  );

  test("a probe that fails is tried again, and is not taken for a store without conditional writes", async (context) => {
    const { store, proxy } = await proxied(context);
    for (const fault of ["error", { status: 501, code: "NotImplemented" }]) {
      proxy.fault = () => fault;
      await expect(store.exclusion()).rejects.toMatchObject({ code: "store-failed" });
    }
    proxy.failNext();
    expect(await store.exclusion()).toBe("conditional-put");
  });

  test("a server that calls the condition an invalid argument gets claims, at 10 requests a create", async (context) => {
    const { store, proxy } = await proxied(context);
    proxy.fault = ({ headers }) => headers["if-none-match"] && { status: 400, code: "InvalidArgument" };
    expect(await store.exclusion()).toBe("claims");
    proxy.reset();
    expect(await store.create("members/1", bytes("x"))).toBe(true);
    expect(proxy.requests).toHaveLength(10);
  });

  test.for(["hang", "stall", "cut"])(
    "an answer that ends in a %s is given up and asked for again",
    async (fault, context) => {
      const { store, proxy } = await proxied(context, { stallMs: 500 });
      const blob = randomBytes(200_000);
      await store.put("blobs/a", blob);
      proxy.failNext(fault);
      expect(blob.equals(await store.get("blobs/a"))).toBe(true);
      proxy.failNext(fault);
      expect(await store.list("")).toHaveLength(1);
      expect(proxy.requests.length).toBeGreaterThanOrEqual(5);
    },
  );

  test("a 4 MiB upload is given more time than a small request, but not forever", async (context) => {
    const { store, proxy } = await proxied(context, { stallMs: 500 });
    proxy.latencyMs = 800;
    await store.put("blobs/a", randomBytes(4 << 20));
    expect(proxy.requests).toHaveLength(1);
    proxy.latencyMs = 0;
    proxy.failNext("hang");
    await store.put("blobs/b", randomBytes(4 << 20));
    expect(proxy.requests).toHaveLength(3);
  });

  test("a server that never answers is unreachable", async (context) => {
    const { store, proxy } = await proxied(context, { stallMs: 50 });
    proxy.fault = () => "hang";
    await expect(store.get("format")).rejects.toMatchObject({ code: "store-unreachable" });
  });

  test("closing ends the requests under way, and refuses new ones", async (context) => {
    const { store, proxy } = await proxied(context, { stallMs: 600_000 });
    proxy.fault = () => "hang";
    const pending = store.get("format");
    await expect.poll(() => proxy.requests).toHaveLength(1);
    store.close();
    await expect(pending).rejects.toMatchObject({ code: "store-closed" });
    await expectEveryCallToFail(store, "store-closed", "was closed");
  });
});
