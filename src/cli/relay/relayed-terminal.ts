import { resolve } from "node:path";
import { requestBody, wasNotTaken } from "../../api/connection.ts";
import type { Input, OperationName, Output } from "../../api/operations.ts";
import type { RelayedCommand, RelayHost } from "../../api/relay.ts";
import { type CallOptions, daemonDied, readLine } from "../../api/transport.ts";
import { type Lines, Terminal } from "../terminal/terminal.ts";
import { renderingFor } from "../terminal/text.ts";

/** Ends a command that cannot go on in the daemon. It must have changed nothing, because Node will run all of it again. */
export class NeedsNode extends Error {}

/** The terminal of a command that runs in the daemon. It prints through the relay, and cannot ask a question. */
export class RelayedTerminal extends Terminal {
  exitCode = 0;
  readonly #command: RelayedCommand;
  readonly #host: RelayHost;

  constructor(command: RelayedCommand, host: RelayHost) {
    super();
    this.#command = command;
    this.#host = host;
  }

  override get interactive(): boolean {
    return this.#command.isTerminal.stdin && this.#command.isTerminal.stderr;
  }

  override print<Result>(result: Result, render: (result: Result) => Lines): void {
    const { isTerminal, caller } = this.#command;
    renderingFor({ isTerminal: isTerminal.stdout, env: caller.env, directory: caller.directory }, () =>
      super.print(result, render),
    );
  }

  override fail(error: unknown): void {
    if (error instanceof NeedsNode) throw error;
    super.fail(error);
  }

  override ask(): never {
    throw new NeedsNode();
  }

  override agrees(): never {
    throw new NeedsNode();
  }

  protected override async send<Name extends OperationName>(
    name: Name,
    input: Input<Name>,
    options: CallOptions,
  ): Promise<Output<Name>> {
    const { caller } = this.#command;
    const body = JSON.stringify(requestBody(input, resolve(caller.directory, this.directory), caller));
    return new Promise<Output<Name>>((succeed, fail) => {
      const onLine = (text: string): void => {
        try {
          const last = readLine<Output<Name>>(text, options);
          if (last) succeed(last.result);
        } catch (error) {
          fail(wasNotTaken(error) ? new NeedsNode() : error);
        }
      };
      this.#host.call(name, body, onLine).then(() => fail(daemonDied()), fail);
    });
  }

  protected override write(stream: "stdout" | "stderr", text: string): void {
    this.#host.write(stream, text);
  }

  protected override progressWidth(): number | null {
    return this.#command.isTerminal.stderr ? this.#command.columns : null;
  }

  protected override exitWith(code: number): void {
    this.exitCode = code;
  }
}
