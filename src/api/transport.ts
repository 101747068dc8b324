import { setMaxListeners } from "node:events";
import { connect, type Socket } from "node:net";
import { codeOf, WaymarkError } from "../domain/errors.ts";
import type { Progress } from "../runtime/call.ts";
import type { Failure } from "./fields/operation.ts";
import { LARGEST_REQUEST, LINES, type Line, NO_WARNINGS_HEADER, requestTooLarge } from "./protocol.ts";

export interface CallOptions {
  signal?: AbortSignal;
  onProgress?(progress: Progress): void;
  onWarning?(message: string): void;
}

export interface Target {
  socket: string;
  headers: Record<string, string>;
}

const CHECK_EVERY_MS = 5000;
/** Checks are counted, not timed, so that a client that was itself suspended does not blame the daemon. */
const MOST_SILENT_CHECKS = 6;

export const toError = ({ code, message, hint }: Failure): WaymarkError => new WaymarkError(code, message, hint);

/** Whether the socket was reset. That happens only if the daemon closed it with some of the request unread. */
const isReset = (error: unknown): boolean => ["ECONNRESET", "EPIPE"].includes(codeOf(error) ?? "");

/** True when the request never reached a daemon, so that sending it again is safe. */
export const isNobodyThere = (error: unknown): boolean =>
  isReset(error) || ["ENOENT", "ECONNREFUSED", "ENOTDIR", "EAGAIN"].includes(codeOf(error) ?? "");

/**
 * Sends a request, and yields the lines of the answer's body. It speaks HTTP/1.0, in which a body is simply
 * all that comes until the socket closes: loading Node's HTTP client would take longer than most commands do.
 */
export async function* exchange(
  { socket, headers }: Target,
  path: string,
  body: string | null,
  signal?: AbortSignal,
  onConnect?: (stream: Socket) => void,
): AsyncGenerator<string, void> {
  const fields = { ...headers, host: "localhost", accept: LINES, "content-length": Buffer.byteLength(body ?? "") };
  const head = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  signal?.throwIfAborted();
  const stream = connect({ path: socket, signal }).setEncoding("utf8");
  onConnect?.(stream);
  stream.write(`${body === null ? "GET" : "POST"} ${path} HTTP/1.0\r\n${head.join("")}\r\n${body ?? ""}`);
  let inBody = false;
  let rest = "";
  for await (const chunk of stream) {
    const [first = "", ...others] = String(chunk).split("\n");
    const lines = [rest + first, ...others];
    rest = lines.pop() ?? "";
    for (const line of lines) {
      if (inBody) yield line;
      else inBody = line === "\r";
    }
  }
  // A refusal is plain JSON, with no line end. Anything else that is left was cut short.
  if (inBody && rest.startsWith('{"error"') && rest.endsWith('"}}')) yield rest;
}

export function daemonDied(): WaymarkError {
  return new WaymarkError(
    "daemon-died",
    "the daemon stopped before it answered",
    "the operation is either whole or absent: check with `waymark status`, and run it again if need be",
  );
}

export function daemonSilent(): WaymarkError {
  return new WaymarkError(
    "daemon-stuck",
    `the daemon has answered nothing for ${(MOST_SILENT_CHECKS * CHECK_EVERY_MS) / 1000} seconds`,
    "the operation may still finish; if `waymark status` gets no answer either, end the daemon's process, which loses nothing saved",
  );
}

/**
 * Pings the daemon while a request waits, and fails the request's stream if it stops answering. An operation may take
 * any time as long as the daemon is alive.
 */
function watchDaemon({ socket }: Target, waiting: Socket): void {
  let silent = 0;
  let closed: AbortController | undefined;
  const ping = async (): Promise<void> => {
    closed ??= new AbortController();
    // Node 20 leaves a listener behind for each socket, and would warn of that during a long sync.
    setMaxListeners(0, closed.signal);
    for await (const _ of exchange({ socket, headers: {} }, "/v1/ping", "{}", closed.signal)) silent = 0;
  };
  const timer = setInterval(() => {
    if (++silent >= MOST_SILENT_CHECKS) waiting.destroy(daemonSilent());
    else void ping().catch(() => {});
  }, CHECK_EVERY_MS);
  waiting.once("close", () => {
    clearInterval(timer);
    closed?.abort();
  });
}

function encodeRequest(input: object): string {
  try {
    const body = JSON.stringify(input);
    if (Buffer.byteLength(body) > LARGEST_REQUEST) throw requestTooLarge();
    return body;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new WaymarkError("usage", "the request is too large or too deeply nested to send", "send less at a time");
  }
}

/** Reads one line of an answer. It returns the result, throws the error, or passes on a warning or progress. */
export function readLine<Result>(text: string, options: CallOptions): { result: Result } | null {
  const line: Line<Result> = JSON.parse(text);
  if ("result" in line) return line;
  if ("error" in line) throw toError(line.error);
  if ("warning" in line) options.onWarning?.(line.warning);
  else options.onProgress?.(line.progress);
  return null;
}

export async function post<Result>(
  target: Target,
  name: string,
  input: object,
  options: CallOptions = {},
): Promise<Result> {
  const body = encodeRequest(input);
  const watch = (stream: Socket): void => watchDaemon(target, stream);
  const headers = options.onWarning ? target.headers : { ...target.headers, [NO_WARNINGS_HEADER]: "1" };
  let begun = false;
  try {
    for await (const text of exchange({ ...target, headers }, `/v1/${name}`, body, options.signal, watch)) {
      begun = true;
      const last = readLine<Result>(text, options);
      if (last) return last.result;
    }
  } catch (error) {
    options.signal?.throwIfAborted();
    if (!begun || !isReset(error)) throw error;
  }
  throw daemonDied();
}
