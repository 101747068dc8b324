import { Connection, type ConnectOptions } from "./connection.ts";
import { type Input, type OperationName, type Output, operations } from "./operations.ts";
import type { CallOptions } from "./transport.ts";

/** The input may be left out where all of it is optional. */
type Method<Name extends OperationName> =
  Record<string, never> extends Input<Name>
    ? (input?: Input<Name>, options?: CallOptions) => Promise<Output<Name>>
    : (input: Input<Name>, options?: CallOptions) => Promise<Output<Name>>;

/** A method for each operation, and `events`. Failures are `WaymarkError`s. */
export type Client = { [Name in OperationName]: Method<Name> } & Pick<Connection, "events" | "home" | "cwd">;

/** Runs `work`, but rejects with the signal's reason as soon as it fires, even while the daemon is being started. */
async function abortable<Result>(signal: AbortSignal | undefined, work: () => Promise<Result>): Promise<Result> {
  if (!signal) return work();
  signal.throwIfAborted();
  const done = new AbortController();
  return new Promise<Result>((resolve, reject) => {
    signal.addEventListener("abort", () => reject(signal.reason), { signal: done.signal });
    work().then(resolve, reject);
  }).finally(() => done.abort());
}

/** Makes a client. Nothing is contacted until the first call, which starts the daemon if need be. */
export function connect(options: ConnectOptions = {}): Client {
  const connection = new Connection(options, "older");
  const methods = Object.keys(operations).map((name) => [
    name,
    (input = {}, callOptions?: CallOptions) =>
      abortable(callOptions?.signal, () => Reflect.apply(connection.call, connection, [name, input, callOptions])),
  ]);
  return {
    ...Object.fromEntries(methods),
    home: connection.home,
    cwd: connection.cwd,
    events: (eventOptions?: { signal?: AbortSignal }) =>
      abortable(eventOptions?.signal, () => connection.events(eventOptions)),
  };
}
