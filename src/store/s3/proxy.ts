import { request as httpRequest, type RequestOptions } from "node:http";
import { Agent as HttpsAgent, request as httpsRequest } from "node:https";
import { BlockList, isIP } from "node:net";
import type { Duplex } from "node:stream";
import { connect, type SecureContext } from "node:tls";
import { WaymarkError } from "../../domain/errors.ts";
import type { Connecting } from "../contract/kind.ts";

export type Environment = ReturnType<Connecting["environment"]>;

export interface HttpProxy {
  url: URL;
  /** The variable that names it. */
  variable: string;
}

/** The proxy's own refusal, as opposed to an answer of the server behind it. */
export class ProxyRefusal extends Error {
  readonly status: number;

  constructor(status: number, reason = "") {
    super(`${status} ${reason}`.trim());
    this.status = status;
  }
}

/** A URL's host as sockets take it: an IPv6 address has no brackets. */
export const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$/g, "");

const portOf = ({ port, protocol }: URL): string => port || (protocol === "https:" ? "443" : "80");

function isInNetwork(address: string, network: string, bits: string | undefined): boolean {
  const version = isIP(network);
  const [family, most] = version === 4 ? (["ipv4", 32] as const) : (["ipv6", 128] as const);
  if (version === 0 || isIP(address) !== version || Number(bits) > most) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(bits ?? most), family);
  return list.check(address, family);
}

/** Whether one entry of `NO_PROXY` covers `target`: `*`, a domain, an address or a network, perhaps with a port. */
function isExempt(target: URL, entry: string): boolean {
  const [, name = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (port !== undefined && port !== portOf(target)) return false;
  if (name === "*") return true;
  const host = hostOf(target).replace(/\.$/, "");
  const [, base = "", bits] = /^\[?(.*?)\]?(?:\/(\d+))?$/.exec(name) ?? [];
  if (isIP(host)) return isInNetwork(host, base, bits);
  const domain = base.replace(/^\*?\.|\.$/g, "");
  return host === domain || host.endsWith(`.${domain}`);
}

/** The proxy that `env` names for `target`, or null. As with curl, a lower-case name comes before the upper-case one. */
export function proxyFor(target: URL, env: Environment): HttpProxy | null {
  const own = `${target.protocol.slice(0, -1)}_proxy`;
  const variable = [own, own.toUpperCase(), "all_proxy", "ALL_PROXY"].find((name) => env[name]?.trim());
  const exempt = (env.no_proxy || env.NO_PROXY || "").toLowerCase().match(/[^\s,]+/g) ?? [];
  if (!variable || exempt.some((entry) => isExempt(target, entry))) return null;
  const value = env[variable]?.trim() ?? "";
  const text = value.includes("://") ? value : `http://${value}`;
  const url = URL.canParse(text) ? new URL(text) : null;
  if (url && ["http:", "https:"].includes(url.protocol)) return { url, variable };
  // `ALL_PROXY` often names a SOCKS proxy that is meant for other programs. `aws` goes direct then too.
  if (variable.toLowerCase() === "all_proxy") return null;
  // The value is not shown, since it may hold a password.
  throw new WaymarkError(
    "store-unreachable",
    `cannot reach ${target.origin}, because ${variable} is not the URL of an http or https proxy`,
    `correct ${variable}, or add ${target.hostname} to NO_PROXY`,
  );
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Starts a request to the proxy itself, with the user name and password in its URL. */
export function requestToProxy({ url }: HttpProxy, options: RequestOptions & { secureContext?: SecureContext }) {
  const [host, user] = [hostOf(url), `${decoded(url.username)}:${decoded(url.password)}`];
  const authorization = user === ":" ? {} : { "proxy-authorization": `Basic ${Buffer.from(user).toString("base64")}` };
  return (url.protocol === "https:" ? httpsRequest : httpRequest)({
    ...options,
    host,
    port: portOf(url),
    // Otherwise the proxy's certificate is checked against the `Host` header, which names the server behind it.
    servername: isIP(host) ? "" : host,
    headers: { ...options.headers, ...authorization },
  });
}

interface Tunnelling {
  proxy: HttpProxy;
  target: URL;
  secureContext: SecureContext | undefined;
  /** After this long, a proxy that has not opened the tunnel is given up. */
  timeout: number;
  closed: AbortSignal;
}

/** Reaches one server through tunnels (`CONNECT`), so that TLS runs from end to end and the proxy sees only the host. */
export class TunnelAgent extends HttpsAgent {
  readonly #tunnelling: Tunnelling;

  constructor(tunnelling: Tunnelling) {
    super({ keepAlive: true });
    this.#tunnelling = tunnelling;
  }

  override createConnection(_options: unknown, done: (error: Error | null, socket?: Duplex) => void): undefined {
    const { proxy, target, secureContext, timeout, closed } = this.#tunnelling;
    const [host, path] = [hostOf(target), `${target.hostname}:${portOf(target)}`];
    const options = { method: "CONNECT", path, headers: { host: path }, agent: false, signal: closed };
    const request = requestToProxy(proxy, { ...options, secureContext });
    const timer = setTimeout(() => request.destroy(new Error("the proxy opened no tunnel")), timeout).unref();
    request.on("close", () => clearTimeout(timer)).on("error", done);
    request.on("connect", ({ statusCode = 0, statusMessage }, socket) => {
      clearTimeout(timer);
      if (statusCode >= 200 && statusCode < 300)
        return done(null, connect({ socket, host, servername: isIP(host) ? "" : host, secureContext }));
      socket.destroy();
      done(new ProxyRefusal(statusCode, statusMessage));
    });
    request.end();
  }
}
