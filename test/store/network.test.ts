import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, readFileSync } from "node:fs";
import { createServer, request as send } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { Traffic } from "../../src/store/counting.ts";
import { proxyFor } from "../../src/store/s3/proxy.ts";
import { privateAuthority } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { scratch } from "../support/scratch.ts";
import { write } from "../support/world.ts";
import { bytes, opened } from "./kinds.ts";
import { hastyClock } from "./manual-clock.ts";

beforeEach(() => void vi.stubEnv("AWS_ACCESS_KEY_ID", "dummy").stubEnv("AWS_SECRET_ACCESS_KEY", "dummy"));
afterEach(() => void vi.unstubAllEnvs());

async function listen(handle, tls) {
  const server = tls ? createTlsServer({ key: readFileSync(tls.key), cert: readFileSync(tls.cert) }) : createServer();
  await once(server.on("request", handle).listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(server, { url: `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}` });
}

const accept = (request, response) => request.resume().on("end", () => response.writeHead(200, { etag: '"1"' }).end());

/** A store on `server`. Its environment is `env`, which the test may change. */
function storeAt(server, env, { profile, ...options } = {}) {
  const location = { kind: "s3", bucket: "any", prefix: "", endpoint: server.url, profile };
  const store = opened(location, { clock: hastyClock(), environment: () => ({ ...process.env, ...env }), ...options });
  return Object.assign(store, { write: () => store.put("blobs/a", bytes("x")) });
}

/** A forward proxy that leads only to `server`. `seen` lists its requests, and `login` is what it demands. */
async function forwardProxy(server, { tls, login } = {}) {
  const [{ port }, seen] = [server.address(), []];
  const admits = ({ method, url, headers }) => {
    seen.push(`${method} ${url}`);
    return headers["proxy-authorization"] === (login && `Basic ${btoa(login)}`);
  };
  const proxy = await listen((request, response) => {
    if (!admits(request)) return response.writeHead(407).end();
    const { method, url, headers } = request;
    const options = { host: "127.0.0.1", port, method, path: new URL(url).pathname, headers };
    request.pipe(send(options, (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers))));
  }, tls);
  proxy.on("connect", (request, client) => {
    client.on("error", () => {});
    if (!admits(request)) return client.end("HTTP/1.1 407 Who Are You\r\n\r\n");
    const onward = connect(port, "127.0.0.1", () => client.write("HTTP/1.1 200 OK\r\n\r\n"));
    onward
      .on("error", () => {})
      .pipe(client)
      .pipe(onward);
  });
  return Object.assign(proxy, { seen });
}

describe("proxies", () => {
  test.for([
    ["HTTPS_PROXY", "https", "http"],
    ["https_proxy", "https", "https"],
    ["ALL_PROXY", "https", "http"],
    ["HTTP_PROXY", "http", "http"],
    ["http_proxy", "http", "https"],
  ])("%s takes %s requests through an %s proxy as soon as it is set, and NO_PROXY round it", async (setting) => {
    const [[variable, scheme, proxyScheme], tls] = [setting, privateAuthority(scratch())];
    const server = await listen(accept, scheme === "https" && tls);
    const proxy = await forwardProxy(server, { tls: proxyScheme === "https" && tls });
    const env = { AWS_CA_BUNDLE: tls.ca, no_proxy: "", NO_PROXY: "" };
    const store = storeAt(server, env);
    await store.write();
    env[variable] = proxy.url;
    await store.put("blobs/large", randomBytes(1 << 20));
    const first = scheme === "https" ? `CONNECT ${new URL(server.url).host}` : `PUT ${server.url}/any/blobs/large`;
    expect(proxy.seen).toEqual([expect.stringContaining(first)]);
    Object.assign(env, { [variable]: `http://user@${new URL(proxy.url).host}`, NO_PROXY: "localhost, 127.0.0.0/8" });
    await store.write();
    expect(proxy.seen).toHaveLength(1);
  });

  test.for(["http", "https"])("a proxy's password is sent, and is not in its refusal (%s)", async (scheme) => {
    const tls = privateAuthority(scratch());
    const server = await listen(accept, scheme === "https" && tls);
    const proxy = await forwardProxy(server, { login: "ann:p@ss" });
    const variable = `${scheme}_proxy`;
    const env = { AWS_CA_BUNDLE: tls.ca, [variable]: proxy.url.replace("//", "//ann:outdated@") };
    const store = storeAt(server, env);
    const error = await store.write().catch((thrown) => thrown);
    expect(error).toMatchObject({ code: "store-unreachable", hint: expect.stringContaining("password") });
    expect(error.message).toContain(`through the proxy ${proxy.url} in ${variable} (the proxy answered 407`);
    expect(error.message).not.toContain("outdated");
    expect(proxy.seen).toHaveLength(1);
    env[variable] = `ann:p%40ss@${new URL(proxy.url).host}`;
    await store.write();
  });

  test.for([
    ["*", "https://s3.example.test", true],
    ["example.test", "https://s3.example.test", true],
    [".EXAMPLE.test", "https://example.test", true],
    ["other, *.example.test", "https://s3.example.test", true],
    ["example.test", "https://badexample.test", false],
    ["example.test:443", "https://example.test", true],
    ["example.test:9000", "https://example.test", false],
    ["192.0.2.0/24", "https://192.0.2.7:9000", true],
    ["192.0.2.0/30,2.7,192.0.2.0/99", "https://192.0.2.7", false],
    ["::1", "https://[::1]:9000", true],
    ["[::1]:9000", "https://[::1]:9000", true],
  ])("NO_PROXY=%s exempts %s: %s", ([NO_PROXY, url, isExempt]) => {
    expect(proxyFor(new URL(url), { HTTPS_PROXY: "127.0.0.1:3128", NO_PROXY }) === null).toBe(isExempt);
  });

  test("a SOCKS proxy is an error in HTTPS_PROXY, and is left to other programs in ALL_PROXY", () => {
    const [url, socks] = [new URL("https://example.test"), "socks5://127.0.0.1:1080"];
    expect(() => proxyFor(url, { HTTPS_PROXY: socks })).toThrow("HTTPS_PROXY is not the URL of an http or https proxy");
    expect(proxyFor(url, { ALL_PROXY: socks })).toBeNull();
  });
});

describe("a private CA", () => {
  test("is trusted by each usual name as soon as it is set, and no longer once it is not", async () => {
    const dir = scratch();
    const tls = privateAuthority(join(dir, "certs"));
    const server = await listen(accept, tls);
    write(dir, {
      ".aws/config": `\ufeff[default]\r\nregion = x\r\n[profile work]\r\nca_bundle = ~/certs/ca.pem # ours\r\n`,
      utf16: Buffer.from(`\ufeff${readFileSync(tls.ca, "utf8").replaceAll("\n", "\r\n")}`, "utf16le"),
    });
    let env = {};
    const store = storeAt(server, {}, { environment: () => ({ ...process.env, HOME: dir, PWD: dir, ...env }) });
    for (const named of [
      { AWS_CA_BUNDLE: tls.ca },
      { NODE_EXTRA_CA_CERTS: "certs/ca.pem" },
      { SSL_CERT_FILE: join(dir, "utf16") },
      { SSL_CERT_DIR: `${join(dir, "none")}:${join(dir, "certs")}` },
      { AWS_PROFILE: "work" },
    ]) {
      env = {};
      await expect(store.write()).rejects.toMatchObject({ hint: expect.stringContaining("AWS_CA_BUNDLE") });
      env = named;
      await store.write();
    }
  });

  test("a file without certificates is named, and is read again once it is mended", async () => {
    const tls = privateAuthority(scratch());
    const path = `${tls.ca}.copy`;
    const store = storeAt(await listen(accept, tls), { AWS_CA_BUNDLE: path });
    await expect(store.write()).rejects.toThrow(`no certificate could be read from AWS_CA_BUNDLE (${path})`);
    copyFileSync(tls.ca, path);
    await store.write();
  });

  test("a proxy's tunnel does not make a wrong certificate right", async () => {
    const [tls, other] = [privateAuthority(scratch()), privateAuthority(scratch())];
    const server = await listen(accept, tls);
    const env = { AWS_CA_BUNDLE: other.ca, https_proxy: (await forwardProxy(server)).url };
    await expect(storeAt(server, env).write()).rejects.toThrow(/certificate/);
    const misnamed = storeAt({ url: server.url.replace("127.0.0.1", "localhost") }, { ...env, AWS_CA_BUNDLE: tls.ca });
    await expect(misnamed.write()).rejects.toThrow(/does not match/);
  });
});

describe("a slow link", () => {
  test("an upload that keeps moving outlasts every time limit", async (context) => {
    needs(context, process.platform === "linux", "only Linux tells what the kernel has yet to send");
    const server = await listen(async (request, response) => {
      for await (const chunk of request.iterator({ destroyOnReturn: false })) {
        request.unshift(chunk.subarray(32 * 1024));
        await delay(25);
      }
      response.writeHead(200, { etag: '"1"' }).end();
    });
    // It takes over 3 s, and an upload may be silent for 1.5 s.
    const traffic = new Traffic();
    await storeAt(server, {}, { stallMs: 250, traffic }).put("blobs/a", randomBytes(4 << 20));
    expect(traffic.requests.put).toBe(1);
  });

  test("the limit on finding credentials does not end a request that has been sent", async () => {
    const server = await listen(() => {});
    const store = storeAt(server, {}, { stallMs: 3_600_000 });
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const writing = store.write();
    const [request, response] = await once(server, "request");
    vi.advanceTimersByTime(600_000);
    accept(request, response);
    await writing;
  });

  test("large uploads take turns until one proves fast, and smaller ones pass them", async () => {
    const held = [];
    const server = await listen((request, response) =>
      request.url.includes("large") ? held.push(() => accept(request, response)) : accept(request, response),
    );
    const store = storeAt(server, {});
    const large = Promise.all([1, 2, 3].map((n) => store.put(`blobs/large-${n}`, Buffer.alloc(4 << 20))));
    await vi.waitUntil(() => held.length > 0, { timeout: 60_000 });
    await Promise.all([store.write(), store.put("blobs/medium", Buffer.alloc(500_000))]);
    expect(held).toHaveLength(1);
    held[0]();
    await expect.poll(() => held).toHaveLength(3);
    for (const release of held.slice(1)) release();
    await large;
  });

  test("a connection that the server closed without saying so costs no try", async () => {
    const used = new WeakSet();
    const server = await listen((request, response) => {
      if (used.has(request.socket)) return request.socket.destroy();
      used.add(request.socket);
      accept(request, response);
    });
    const traffic = new Traffic();
    const store = storeAt(server, {}, { traffic });
    for (let n = 0; n < 3; n++) await store.write();
    expect(traffic.requests.put).toBe(3);
  });

  test("a refusal that comes before the upload is read is reported as it is", async () => {
    const server = await listen((_request, response) =>
      response.writeHead(403).end("<Error><Code>QuotaExceeded</Code><Message>Pay up</Message></Error>"),
    );
    await expect(storeAt(server, {}).put("blobs/a", Buffer.alloc(8 << 20))).rejects.toThrow("Pay up");
  });
});
