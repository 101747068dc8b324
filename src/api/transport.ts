import { type IncomingMessage, request } from "node:http";
import type { Progress } from "../call.ts";
import { codeOf, WaymarkError } from "../errors.ts";
import type { Failure } from "./operation.ts";
import { LINES, type Line } from "./protocol.ts";

export interface CallOptions {
  signal?: AbortSignal;
  onProgress?(progress: Progress): void;
  onWarning?(message: string): void;
}

export interface Target {
  socket: string;
  headers: Record<string, string>;
}

export const toError = ({ code, message, hint }: Failure): WaymarkError => new WaymarkError(code, message, hint);

/** True when the request never reached a daemon, so that sending it again is safe. */
export const isNobodyThere = (error: unknown): boolean =>
  ["ENOENT", "ECONNREFUSED", "ENOTDIR", "EAGAIN"].includes(codeOf(error) ?? "");

export function send(
  { socket, headers }: Target,
  path: string,
  body: string | null,
  signal?: AbortSignal,
): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    const method = body === null ? "GET" : "POST";
    const all = { ...headers, accept: LINES, "content-type": "application/json" };
    request({ socketPath: socket, path, method, headers: all, signal, agent: false }, resolve)
      .on("error", reject)
      .end(body);
  });
}

export async function* linesOf(response: IncomingMessage): AsyncGenerator<string> {
  let rest = "";
  for await (const chunk of response.setEncoding("utf8")) {
    const [first = "", ...others] = String(chunk).split("\n");
    const lines = [rest + first, ...others];
    rest = lines.pop() ?? "";
    yield* lines;
  }
  if (rest !== "") yield rest;
}

export function daemonDied(): WaymarkError {
  return new WaymarkError(
    "daemon-died",
    "the daemon stopped before it answered",
    "the operation is either whole or absent: check with `waymark status`, and run it again if need be",
  );
}

export async function post<Result>(
  target: Target,
  name: string,
  input: object,
  options: CallOptions = {},
): Promise<Result> {
  try {
    for await (const text of linesOf(await send(target, `/v1/${name}`, JSON.stringify(input), options.signal))) {
      const line: Line<Result> = JSON.parse(text);
      if ("result" in line) return line.result;
      if ("error" in line) throw toError(line.error);
      if ("warning" in line) options.onWarning?.(line.warning);
      else options.onProgress?.(line.progress);
    }
  } catch (error) {
    options.signal?.throwIfAborted();
    if (codeOf(error) !== "ECONNRESET" && codeOf(error) !== "EPIPE") throw error;
  }
  throw daemonDied();
}
