import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { stream } from "hono/streaming";
import * as z from "zod";
import type { Failure, Operation } from "../src/api/fields/operation.ts";
import { openApiDocument } from "../src/api/openapi.ts";
import { type OperationName, operations } from "../src/api/operations.ts";
import {
  BUILD_HEADER,
  type Caller,
  ENVIRONMENT_HEADER,
  LARGEST_REQUEST,
  LINES,
  type Line,
  NO_WARNINGS_HEADER,
  requestTooLarge,
  STALE_DAEMON,
  STOPPING,
} from "../src/api/protocol.ts";
import { explain, WaymarkError } from "../src/domain/errors.ts";
import type { DeviceEvent } from "../src/domain/events.ts";
import type { Call } from "../src/runtime/call.ts";
import { variablesWhere } from "../src/runtime/shell.ts";
import type { Device } from "../src/session/core/device.ts";
import type { Handlers } from "./handlers/handler-group.ts";
import { callerOf } from "./machine/environment.ts";
import type { Log } from "./machine/log.ts";
import { withSessionFound } from "./named-session.ts";

/** What the routes need from the daemon. */
export interface Backend {
  device: Device;
  handlers: Handlers<typeof operations>;
  build: string;
  log: Log;
  /** Runs one operation in its caller's shell. It throws, without running it, once the daemon is stopping. */
  admit<Result>(caller: Caller, cwd: string | undefined, work: () => Promise<Result>): Promise<Result>;
}

/** A call of an operation, from either listener. */
export interface Incoming {
  name: string;
  header(name: string): string | undefined;
  text(): Promise<string>;
  /** Fires when the caller has gone. */
  signal: AbortSignal;
}

const PROGRESS_EVERY_MS = 100;
/** A listener that is this many events behind has stopped reading, and is cut off. */
const MOST_UNSENT_EVENTS = 10_000;
const ALWAYS_ANSWERED: string[] = ["ping", "shutdown"];

const InDirectory = z.object({ cwd: z.string().optional() });

const isOperation = (name: string): name is OperationName => Object.hasOwn(operations, name);

function failureOf(error: unknown): { error: Failure } {
  const { code, message, hint } = explain(error);
  return { error: { code, message, hint } };
}

function statusOf({ code }: Failure): 400 | 404 | 409 | 422 | 500 | 503 {
  if (code === "usage") return 400;
  if (code.startsWith("unknown-") || code === "no-session") return 404;
  if (code === "lease-held" || code === STALE_DAEMON) return 409;
  return code === "internal" ? 500 : code === STOPPING ? 503 : 422;
}

/**
 * Whether `build` satisfies the caller's header, which is an exact build, or `>=` and the oldest acceptable version.
 */
function satisfies(build: string, wanted: string | undefined): boolean {
  if (!wanted?.startsWith(">=")) return wanted === undefined || wanted === build;
  const version = (text: string): string => text.replace(/^>=|\+.*/g, "");
  if (version(build) === version(wanted)) return true;
  return version(build).localeCompare(version(wanted), "en", { numeric: true }) >= 0;
}

/** Writes a result as JSON. That fails if the result is too long for a string, or too deep for this Node. */
function serialise(result: unknown): string {
  try {
    return JSON.stringify(result ?? null);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new WaymarkError(
      "answer-too-large",
      "the operation was carried out, but its answer is too large or too deeply nested to send",
      "ask for less at a time",
      { cause: error },
    );
  }
}

/** Runs the requested operation, and returns its result as JSON. So a result that cannot be sent is a failure too. */
async function perform(backend: Backend, incoming: Incoming, reporting: Omit<Call, "env">): Promise<string> {
  const { name } = incoming;
  const always = ALWAYS_ANSWERED.includes(name);
  if (!always && !satisfies(backend.build, incoming.header(BUILD_HEADER))) {
    throw new WaymarkError(
      STALE_DAEMON,
      `the daemon is of another version (${backend.build})`,
      "run `waymark daemon stop`, and try again",
    );
  }
  if (!isOperation(name))
    throw new WaymarkError("unknown-operation", `there is no operation "${name}"`, "see /v1/openapi.json");
  const { input, output }: Operation = operations[name];
  let body: unknown;
  try {
    body = JSON.parse((await incoming.text()) || "{}");
  } catch {
    throw new WaymarkError("usage", "the request is not JSON", "see /v1/openapi.json");
  }
  const request = input.safeParse(body, {
    error: (issue) => (issue.code === "too_small" && issue.input === "" ? "it must not be empty" : undefined),
  });
  const [issue] = request.error?.issues ?? [];
  if (issue)
    throw new WaymarkError(
      "usage",
      `${issue.path.join(".") || "the request"}: ${issue.message}`,
      "correct it, and try again",
    );

  const caller = callerOf(incoming.header(ENVIRONMENT_HEADER), body);
  // To a use case, an empty variable is one that is not set.
  const call: Call = { ...reporting, env: variablesWhere(caller.env, (_name, value) => value !== "") };
  const started = performance.now();
  const run = async (): Promise<string> => {
    const found = await withSessionFound(backend.device, name, request.data, call);
    return serialise(output.parse(await Reflect.apply(backend.handlers[name], null, [backend.device, found, call])));
  };
  try {
    const result = await (always ? run() : backend.admit(caller, InDirectory.safeParse(body).data?.cwd, run));
    backend.log.note(name, { ms: Math.round(performance.now() - started) });
    return result;
  } catch (error) {
    backend.log.failure(name, error);
    throw error;
  }
}

/** Runs an operation and answers with one JSON value: the result or the error. */
export function answerInJson(backend: Backend, incoming: Incoming): Promise<{ status: number; json: string }> {
  return perform(backend, incoming, { signal: incoming.signal, progress() {}, warn() {} }).then(
    (json) => ({ status: 200, json }),
    (error: unknown) => {
      const failure = failureOf(error);
      return { status: statusOf(failure.error), json: JSON.stringify(failure) };
    },
  );
}

/** Runs an operation and answers in JSON lines: progress and warnings, then the result or the error. */
export async function answerInLines(
  backend: Backend,
  incoming: Incoming,
  write: (line: string, isLast: boolean) => void,
): Promise<void> {
  const warned = new Set<string>();
  let last = performance.now();
  let ended = false;
  // A note that cannot be sent is left out, so that it does not interrupt the operation.
  const note = (line: Line<never>): void => {
    try {
      if (!ended) write(`${JSON.stringify(line)}\n`, false);
    } catch (error) {
      backend.log.failure("note", error);
    }
  };
  const progress: Call["progress"] = (step) => {
    if (performance.now() - last < PROGRESS_EVERY_MS) return;
    last = performance.now();
    note({ progress: step });
  };
  const warn: Call["warn"] = (warning) => {
    if (!warned.has(warning)) note({ warning });
    warned.add(warning);
  };
  const showsWarnings = !incoming.header(NO_WARNINGS_HEADER);
  const line = await perform(backend, incoming, { signal: incoming.signal, progress, warn, showsWarnings })
    .then((result) => `{"result":${result}}\n`)
    .catch((error: unknown) => `${JSON.stringify(failureOf(error))}\n`);
  ended = true;
  write(line, true);
}

/**
 * Makes a `Response` of the lines. A stream begins only at the first progress or warning, since most operations have
 * none and a plain response is much cheaper.
 */
function asLines(backend: Backend, incoming: Incoming): Promise<Response> {
  const headers = { "content-type": LINES };
  let lines: ReadableStreamDefaultController<Uint8Array> | undefined;
  let open = true;
  const beginStream = (): ReadableStream<Uint8Array> =>
    new ReadableStream({
      start(controller) {
        lines = controller;
      },
      cancel() {
        open = false;
      },
    });
  return new Promise((respond, fail) => {
    answerInLines(backend, incoming, (line, isLast) => {
      if (!open) return;
      if (!lines) respond(new Response(isLast ? line : beginStream(), { headers }));
      lines?.enqueue(Buffer.from(line));
      if (isLast) lines?.close();
    }).catch((error: unknown) => (lines ? lines.error(error) : fail(error)));
  });
}

/** Makes the routes of the whole API. They trust every caller, so each listener must check access itself. */
export function routes(backend: Backend): Hono {
  const app = new Hono();
  const limit = bodyLimit({
    maxSize: LARGEST_REQUEST,
    onError: (context) => context.json(failureOf(requestTooLarge()), 413),
  });
  // Hono's check builds a whole `Request` first, which a body of a known length does not need.
  app.use((context, next) =>
    Number(context.req.header("content-length")) <= LARGEST_REQUEST && !context.req.header("transfer-encoding")
      ? next()
      : limit(context, next),
  );

  app.get("/v1/openapi.json", (context) => context.json(openApiDocument(backend.build)));

  // Hono's `streamSSE` insists on chunked encoding, which the client's HTTP/1.0 does not have.
  app.get("/v1/events", (context) => {
    context.header("content-type", "text/event-stream");
    context.header("cache-control", "no-store");
    return stream(context, async (events) => {
      const ended = new Promise<void>((resolve) => events.onAbort(resolve));
      let unsent = 0;
      const send = async (event: DeviceEvent): Promise<void> => {
        if (++unsent > MOST_UNSENT_EVENTS) return events.abort();
        await events.write(`data: ${JSON.stringify(event)}\n\n`);
        unsent--;
      };
      // End the stream if an event cannot be sent, so that the listener knows that it has missed one.
      const unsubscribe = backend.device.subscribe((event) => void send(event).catch(() => events.abort()));
      void events.write(": listening\n\n");
      await ended;
      unsubscribe();
    });
  });

  app.post("/v1/:name", async ({ req }) => {
    const header = (name: string): string | undefined => req.header(name);
    const incoming = { name: req.param("name"), header, text: () => req.text(), signal: req.raw.signal };
    if (header("accept")?.includes(LINES)) return asLines(backend, incoming);
    const { status, json } = await answerInJson(backend, incoming);
    return new Response(json, { status, headers: { "content-type": "application/json" } });
  });

  app.onError((error, context) => {
    const failure = failureOf(error);
    return context.json(failure, statusOf(failure.error));
  });

  app.notFound((context) =>
    context.json(
      failureOf(new WaymarkError("unknown-operation", "there is no such route", "see /v1/openapi.json")),
      404,
    ),
  );
  return app;
}
