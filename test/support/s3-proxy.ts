// A loopback proxy in front of an S3 server that counts, delays and breaks requests.
// It is plain JavaScript with no test framework, so that the benchmark can bundle it.
import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import { Agent, createServer, request as send } from "node:http";
import { buffer } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";

const REFUSALS = {
  error: { status: 500, code: "InternalError" },
  throttle: { status: 503, code: "SlowDown" },
  conflict: { status: 409, code: "ConditionalRequestConflict" },
};

function refuse(response, { status, code, headers = {}, body }) {
  response.writeHead(status, { "content-type": "application/xml", ...headers });
  response.end(body ?? `<?xml version="1.0"?><Error><Code>${code}</Code><Message>${code}</Message></Error>`);
}

/** The condition is among the signed headers, so a PUT without it needs a new Signature Version 4. */
function withoutCondition({ url, headers: { "if-none-match": _condition, ...headers } }, secret) {
  const [, key, scope, signed] = /Credential=([^/]+)\/([^,]+), ?SignedHeaders=([^,]+)/.exec(headers.authorization);
  const names = signed.split(";").filter((name) => name !== "if-none-match");
  const [path, query = ""] = url.split("?");
  const lines = names.map((name) => `${name}:${headers[name]}\n`).join("");
  const canonical = ["PUT", path, query, lines, names.join(";"), headers["x-amz-content-sha256"]].join("\n");
  const digest = createHash("sha256").update(canonical).digest("hex");
  const signature = [...scope.split("/"), ["AWS4-HMAC-SHA256", headers["x-amz-date"], scope, digest].join("\n")]
    .reduce((chain, part) => createHmac("sha256", chain).update(part).digest(), `AWS4${secret}`)
    .toString("hex");
  const authorization = `AWS4-HMAC-SHA256 Credential=${key}/${scope}, SignedHeaders=${names.join(";")}, Signature=${signature}`;
  return { ...headers, authorization };
}

/**
 * The settings are properties of the returned proxy, and can be changed while it runs:
 *
 * - `conditionalWrites`: "enforced", "ignored", or "refused" with NotImplemented.
 * - `latencyMs`: added to every request.
 * - `fault(request)`, which may be async, returns nothing to let a request pass, or one of: "error", "throttle",
 *   "conflict", "reset" (never delivered), "lost-reply" (delivered, never answered), "cut" (half of the answer, then
 *   a reset), "stall" (half, then silence), "hang", or an answer `{status, code, headers, body}`.
 *
 * `requests` lists `{method, url, headers, sent, received, status}`, and `bytesSent` and `bytesReceived` add up the
 * bodies, as the client sees them. `reset()` clears all three.
 */
export async function startS3Proxy(target, settings = {}) {
  const agent = new Agent({ keepAlive: true });

  async function relay(request, response) {
    const { method, url } = request;
    const body = await buffer(request);
    const seen = { method, url, headers: request.headers, sent: body.length, received: 0, status: null };
    proxy.requests.push(seen);
    proxy.bytesSent += body.length;
    response.on("finish", () => Object.assign(seen, { status: response.statusCode }));
    if (proxy.latencyMs > 0) await delay(proxy.latencyMs);

    const fault = await proxy.fault(seen);
    if (fault === "hang") return;
    if (fault === "reset") return response.destroy();
    if (fault?.status || REFUSALS[fault]) return refuse(response, REFUSALS[fault] ?? fault);
    const condition = method === "PUT" && request.headers["if-none-match"] ? proxy.conditionalWrites : null;
    if (condition === "refused") return refuse(response, { status: 501, code: "NotImplemented" });

    const headers = condition === "ignored" ? withoutCondition(request, proxy.secretAccessKey) : request.headers;
    const answer = await new Promise((resolve, reject) => {
      send(target, { method, path: url, headers, agent }, resolve).on("error", reject).end(body);
    });
    const reply = await buffer(answer);
    if (fault === "lost-reply") return response.destroy();
    seen.received = reply.length;
    proxy.bytesReceived += reply.length;
    response.writeHead(answer.statusCode, answer.headers);
    if (fault !== "cut" && fault !== "stall") return response.end(reply);
    response.write(reply.subarray(0, reply.length >> 1), () => fault === "cut" && response.destroy());
  }

  const server = createServer((request, response) => relay(request, response).catch(() => response.destroy()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const proxy = {
    conditionalWrites: "enforced",
    latencyMs: 0,
    fault: () => undefined,
    secretAccessKey: "test-secret-key",
    ...settings,
    endpoint: `http://127.0.0.1:${server.address().port}`,
    requests: [],
    bytesSent: 0,
    bytesReceived: 0,
    reset: () => void Object.assign(proxy, { requests: [], bytesSent: 0, bytesReceived: 0 }),
    /** Gives the next requests these faults, one each. */
    failNext: (...faults) => void Object.assign(proxy, { fault: () => faults.shift() }),
    async close() {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      agent.destroy();
      await closed;
    },
  };
  return proxy;
}
