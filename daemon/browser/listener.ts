import { once } from "node:events";
import { readdir, readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { type Context, Hono } from "hono";
import { getMimeType } from "hono/utils/mime";
import { BUILD_HEADER, ENVIRONMENT_HEADER } from "../../src/api/protocol.ts";
import { nullIfMissing, WaymarkError } from "../../src/domain/errors.ts";
import type { SignIns } from "./sign-ins.ts";

const LOOPBACK = "127.0.0.1";

const POLICY = [
  "default-src 'none'",
  // The terminal player's emulator is WebAssembly. This allows no `eval` of JavaScript.
  "script-src 'self' 'wasm-unsafe-eval'",
  "style-src 'self'",
  "font-src 'self'",
  "img-src 'self' data:",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
];

const HEADERS = {
  "content-security-policy": POLICY.join("; "),
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

type Assets = Map<string, Uint8Array<ArrayBuffer>>;

export interface WebListener {
  origin: string;
  close(): void;
}

/**
 * Reads the web app's files into memory, so that a later upgrade cannot serve a page that does not match this daemon.
 */
async function loadAssets(folder: string): Promise<Assets> {
  const names = (await readdir(folder).catch(nullIfMissing)) ?? [];
  if (!names.includes("index.html"))
    throw new WaymarkError(
      "no-web-app",
      `the web app is not in ${folder}`,
      "run `npm run build`, or reinstall Waymark",
    );
  const read = async (name: string) => [name, new Uint8Array(await readFile(join(folder, name)))] as const;
  return new Map(await Promise.all(names.map(read)));
}

function refuse(context: Context, status: 401 | 403 | 404, code: string, message: string): Response {
  return context.json({ error: { code, message, hint: "run `waymark ui` for a new link" } }, status);
}

const bearer = (context: Context): string =>
  /^Bearer (\S+)$/.exec(context.req.header("authorization") ?? "")?.[1] ?? "";

function guarded(api: Hono, signIns: SignIns, assets: Assets, origin: string): Hono {
  const app = new Hono();
  app.use(async (context, next) => {
    await next();
    for (const [name, value] of Object.entries(HEADERS)) context.res.headers.set(name, value);
    if (!context.res.headers.has("cache-control")) context.res.headers.set("cache-control", "no-store");
  });

  // The `Host` check refuses a site whose DNS name points at this address. The `Origin` check refuses any other site.
  app.use(async (context, next) => {
    const { host, origin: from = origin } = context.req.header();
    if (`http://${host}` !== origin) return refuse(context, 403, "wrong-host", `the app is served only as ${origin}`);
    if (from !== origin) return refuse(context, 403, "wrong-origin", "the request came from another site");
    return next();
  });

  app.post("/sign-in", (context) => {
    const signedIn = signIns.redeem(bearer(context));
    return signedIn
      ? context.json(signedIn)
      : refuse(context, 401, "link-used", "this link has been used, or has expired");
  });

  app.all("/v1/*", (context) => {
    const environment = signIns.environmentOf(bearer(context));
    if (environment === undefined) return refuse(context, 401, "signed-out", "this browser is not signed in");
    const request = context.req.raw;
    const headers = new Headers(request.headers);
    headers.set(ENVIRONMENT_HEADER, environment);
    headers.delete(BUILD_HEADER);
    const { url, method, body, signal } = request;
    return api.fetch(new Request(url, { method, headers, body, signal, duplex: "half" }));
  });

  app.get("/assets/:name", (context) => {
    const name = context.req.param("name");
    const bytes = assets.get(name);
    if (!bytes) return refuse(context, 404, "unknown-file", "the app has no such file");
    const type = getMimeType(name) ?? "application/octet-stream";
    return context.body(bytes, 200, { "content-type": type, "cache-control": "private, max-age=31536000, immutable" });
  });

  // Every other path gets the one page, which draws the view that the URL names.
  const page = new TextDecoder().decode(assets.get("index.html"));
  app.get("*", (context) => context.html(page));
  return app;
}

/**
 * Serves the web app and the API on loopback. The system picks the port, so no other program can take it beforehand.
 */
export async function listenOnLoopback(api: Hono, signIns: SignIns, folder: string): Promise<WebListener> {
  const assets = await loadAssets(folder);
  const { getRequestListener } = await import("@hono/node-server");
  const server = createServer();
  await once(server.listen(0, LOOPBACK), "listening");
  const address = server.address();
  const origin = `http://${LOOPBACK}:${typeof address === "object" ? address?.port : address}`;
  server.on("request", getRequestListener(guarded(api, signIns, assets, origin).fetch));
  return { origin, close: () => server.close().closeIdleConnections() };
}
