// Answers the socket's calls of operations with Node's own HTTP objects. Hono's adapter serves everything else, and is
// loaded only then: it loads Node's `fetch`, which takes 20 ms and 5 MB.
import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import type { Hono } from "hono";
import { LARGEST_REQUEST, LINES } from "../src/api/protocol.ts";
import { RELAY_ROUTE } from "../src/api/relay.ts";
import { answerRelay } from "./relay.ts";
import { answerInJson, answerInLines, type Backend, type Incoming } from "./routes.ts";

function bodyOf(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  return new Promise((resolve, reject) => {
    request.on("data", (chunk) => chunks.push(chunk)).on("error", reject);
    request.on("end", () => resolve(new TextDecoder().decode(Buffer.concat(chunks))));
  });
}

async function answer(backend: Backend, name: string, request: IncomingMessage, response: ServerResponse) {
  const gone = new AbortController();
  response.on("close", () => response.writableFinished || gone.abort());
  const body = await bodyOf(request);
  const header = (field: string): string | undefined => request.headers[field]?.toString();
  const incoming: Incoming = { name, header, text: async () => body, signal: gone.signal };
  if (name === RELAY_ROUTE) return answerRelay(backend, incoming, response);
  if (header("accept")?.includes(LINES)) {
    response.setHeader("content-type", LINES);
    return answerInLines(backend, incoming, (line, isLast) => (isLast ? response.end(line) : response.write(line)));
  }
  const { status, json } = await answerInJson(backend, incoming);
  response.statusCode = status;
  response.setHeader("content-type", "application/json").end(json);
}

export function socketListener(backend: Backend, api: () => Hono): RequestListener {
  let adapted: Promise<RequestListener> | undefined;
  return (request, response) => {
    const { method, url = "", headers } = request;
    const name = method === "POST" && (url === RELAY_ROUTE ? url : /^\/v1\/(\w+)$/.exec(url)?.[1]);
    const fail = (): void => void response.destroy();
    if (name && Number(headers["content-length"]) <= LARGEST_REQUEST)
      return void answer(backend, name, request, response).catch(fail);
    adapted ??= import("@hono/node-server").then(({ getRequestListener }) => getRequestListener(api().fetch));
    adapted.then((listener) => listener(request, response)).catch(fail);
  };
}
