import type { Failure } from "../../api/fields/operation.ts";
import type { Input, OperationName, Output } from "../../api/operations.ts";
import type { Line } from "../../api/protocol.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Progress } from "../../runtime/call.ts";
import { withAppHint } from "./hints.ts";
import { connection, token } from "./sign-in.ts";

const toError = ({ code, message, hint }: Failure): WaymarkError => new WaymarkError(code, message, hint);

const offline = (): WaymarkError =>
  new WaymarkError("offline", "the Waymark daemon is not answering", "run `waymark ui` to start it and get a new link");

export async function send(path: string, init: RequestInit & { headers?: Record<string, string> }): Promise<Response> {
  const headers = { ...init.headers, authorization: `Bearer ${token()}` };
  const response = await fetch(`/v1/${path}`, { ...init, headers }).catch(() => {
    init.signal?.throwIfAborted();
    throw offline();
  });
  if (response.ok) return response;
  if (response.status === 401 && connection.value !== "link-used") connection.set("signed-out");
  const { error }: { error: Failure } = await response.json();
  throw toError(error);
}

export async function* linesOf({ body }: Response): AsyncGenerator<string> {
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  while (reader) {
    const { value } = await reader.read().catch(() => ({ value: undefined }));
    if (value === undefined) return;
    const [first = "", ...others] = value.split("\n");
    const lines = [rest + first, ...others];
    rest = lines.pop() ?? "";
    yield* lines;
  }
}

export interface CallOptions {
  signal?: AbortSignal;
  onProgress?(progress: Progress): void;
  onWarning?(message: string): void;
}

export async function call<Name extends OperationName>(
  name: Name,
  input: Input<Name>,
  { signal, onProgress, onWarning }: CallOptions = {},
): Promise<Output<Name>> {
  const headers = { accept: "application/x-ndjson" };
  for await (const text of linesOf(
    await send(name, { method: "POST", body: JSON.stringify(input), headers, signal }),
  )) {
    const line: Line<Output<Name>> = JSON.parse(text);
    if ("result" in line) return line.result;
    if ("error" in line) throw toError(withAppHint(name, line.error));
    if ("warning" in line) onWarning?.(line.warning);
    else onProgress?.(line.progress);
  }
  signal?.throwIfAborted();
  throw offline();
}
