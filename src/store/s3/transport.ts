import { type ClientRequest, Agent as HttpAgent, request as httpRequest, type IncomingMessage } from "node:http";
import { Agent as HttpsAgent, request as httpsRequest } from "node:https";
import { codeOf, messageOf } from "../../domain/errors.ts";
import type { Connecting } from "../contract/kind.ts";
import { type Trust, trustUnder } from "./authorities.ts";
import { Link } from "./link.ts";
import { type HttpProxy, hostOf, ProxyRefusal, proxyFor, requestToProxy, TunnelAgent } from "./proxy.ts";

/** A body is written in pieces of this size, so that its progress shows. */
const PIECE_BYTES = 64 * 1024;

/** A request as the SDK has built and signed it. */
interface SignedRequest {
  protocol: string;
  hostname: string;
  port?: number;
  method: string;
  path: string;
  query?: Record<string, string | string[] | null>;
  headers: Record<string, string>;
  body?: Uint8Array | string;
}

interface Answer {
  statusCode: number;
  reason: string | undefined;
  headers: Record<string, string>;
  body: IncomingMessage;
}

/** How one request reaches its server. */
interface Route {
  target: URL;
  proxy: HttpProxy | null;
  /** Null where no TLS is involved. */
  trust: Trust | null;
  agent: HttpAgent;
}

/** A request that got no answer from its server, with the way that it took. */
export class NetworkError extends Error {
  readonly proxy: HttpProxy | null;
  /** The settings that should have named a certificate authority, and gave none. */
  readonly useless: string[];

  constructor(cause: unknown, { proxy, trust }: Route) {
    super(messageOf(cause) || (codeOf(cause) ?? "no answer"), { cause });
    this.proxy = proxy;
    this.useless = trust?.useless ?? [];
  }
}

/** Escapes text as Signature Version 4 does, so that what is sent is what was signed. */
const escaped = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);

function pathOf({ path, query = {} }: SignedRequest): string {
  const parts = Object.keys(query)
    .sort()
    .flatMap((name) =>
      [query[name]].flat().map((value) => escaped(name) + (value == null ? "" : `=${escaped(value)}`)),
    );
  return parts.length > 0 ? `${path}?${parts.join("&")}` : path;
}

function start(signed: SignedRequest, { target, proxy, agent }: Route): ClientRequest {
  const options = { method: signed.method, path: pathOf(signed), headers: signed.headers, agent };
  if (target.protocol === "https:") return httpsRequest({ ...options, host: hostOf(target), port: signed.port });
  if (proxy) return requestToProxy(proxy, { ...options, path: target.origin + options.path });
  return httpRequest({ ...options, host: hostOf(target), port: signed.port });
}

/**
 * Sends the SDK's requests, in place of its own handler. Each request takes the proxy and the certificate authorities
 * from the environment of that moment, and is given up only when it stops moving.
 */
export class Transport {
  readonly link: Link;
  readonly #connecting: Connecting;
  readonly #profile: string | undefined;
  readonly #agents = new Map<string, HttpAgent>();

  constructor(connecting: Connecting, profile: string | undefined) {
    this.link = new Link(connecting.stallMs);
    this.#connecting = connecting;
    this.#profile = profile;
  }

  async handle(signed: SignedRequest, options?: { abortSignal?: unknown }): Promise<{ response: Answer }> {
    const signal = options?.abortSignal instanceof AbortSignal ? options.abortSignal : this.#connecting.closed;
    const route = await this.#routeTo(signed);
    for (;;) {
      signal.throwIfAborted();
      const request = start(signed, route);
      try {
        return { response: await this.#send(request, signed, route, signal) };
      } catch (error) {
        // The server had closed a connection that was kept open. That says nothing about the server, so go on to the next.
        const wasStale = request.reusedSocket && ["ECONNRESET", "EPIPE"].includes(codeOf(error) ?? "");
        if (!wasStale) throw new NetworkError(error, route);
      }
    }
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
  }

  async #routeTo({ protocol, hostname, port }: SignedRequest): Promise<Route> {
    const { environment, closed } = this.#connecting;
    const [env, target] = [environment(), new URL(`${protocol}//${hostname}${port ? `:${port}` : ""}`)];
    const proxy = proxyFor(target, env);
    const trust = [protocol, proxy?.url.protocol].includes("https:") ? await trustUnder(env, this.#profile) : null;
    const newAgent = (): HttpAgent => {
      if (!trust) return new HttpAgent({ keepAlive: true });
      const { secureContext } = trust;
      if (!proxy || protocol !== "https:") return new HttpsAgent({ keepAlive: true, secureContext });
      return new TunnelAgent({ proxy, target, secureContext, closed, timeout: this.link.longestSilenceMs });
    };
    const key = [target.origin, proxy?.url.href, trust?.key].join(" ");
    const agent = this.#agents.get(key) ?? newAgent();
    this.#agents.set(key, agent);
    return { target, proxy, trust, agent };
  }

  #send(request: ClientRequest, { body = "" }: SignedRequest, route: Route, signal: AbortSignal): Promise<Answer> {
    const bytes = typeof body === "string" ? Buffer.from(body) : body;
    let written = 0;
    let answer: IncomingMessage | undefined;
    return new Promise((resolve, reject) => {
      const fail = (error: Error): void => {
        reject(error);
        answer?.destroy(error);
        request.destroy();
      };
      const onAbort = (): void => fail(signal.reason);
      signal.addEventListener("abort", onAbort);
      request.on("error", reject).once("close", () => signal.removeEventListener("abort", onAbort));
      this.link.watch(
        request,
        bytes.length,
        () => written,
        (stall) => {
          fail(stall);
          // After a change of network, the idle connections are dead too.
          for (const socket of Object.values(route.agent.freeSockets).flat()) socket?.destroy();
        },
      );
      request.once("response", (response) => {
        const { statusCode = 0, statusMessage: reason } = response;
        if (statusCode === 407) return fail(new ProxyRefusal(statusCode, reason));
        answer = response.on("error", () => {});
        // A server that refuses an upload may leave its body unread. MinIO then closes the connection without saying so.
        if (bytes.length > 0 && statusCode >= 300) request.shouldKeepAlive = false;
        response.once("end", () => request.writableEnded || request.destroy());
        const headers = Object.entries(response.headers).map(([name, value]) => [name, String(value)]);
        resolve({ statusCode, reason, headers: Object.fromEntries(headers), body: response });
      });
      const write = (): void => {
        if (bytes.length - written <= PIECE_BYTES) return void request.end(bytes.subarray(written));
        request.write(bytes.subarray(written, written + PIECE_BYTES), (error) => {
          written += PIECE_BYTES;
          // Look for an answer between pieces: once a write has failed, a refusal that came early can no longer be read.
          if (!error) setImmediate(() => answer || request.destroyed || write());
        });
      };
      write();
    });
  }
}
