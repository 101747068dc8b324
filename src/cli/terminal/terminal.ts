import { resolve } from "node:path";
import { Connection } from "../../api/connection.ts";
import type { Input, OperationName, Output } from "../../api/operations.ts";
import type { CallOptions } from "../../api/transport.ts";
import { codeOf, explain, WaymarkError } from "../../domain/errors.ts";
import type { Progress } from "../../runtime/call.ts";
import { inert, inertCopy, inertJson } from "./text.ts";

const EXIT_CODES: Record<string, number> = { usage: 2, conflicts: 3, "both-moved-on": 3, "lease-held": 4 };
const QUIET_MS = 500;
/** How often a line of progress is printed when stderr is not a terminal. */
const LOGGED_EVERY_MS = 3000;

/**
 * Milliseconds since the process began. It avoids `performance.now()`, whose module takes a millisecond or two to load.
 */
const sinceStart = (): number => process.uptime() * 1000;

export type Lines = (string | false | null | undefined | Lines)[];

export function textOf(lines: Lines): string {
  let text = "";
  for (const line of lines) text += Array.isArray(line) ? textOf(line) : typeof line === "string" ? `${line}\n` : "";
  return text;
}

let isOpen = false;

/** Sets up stdout and stderr. Node would do so at their first use, which takes a millisecond or two. */
export function openOutput(): void {
  if (isOpen) return;
  isOpen = true;
  // Exit quietly when the reader closes the pipe, as `head` does.
  process.stdout.on("error", (error) => process.exit(codeOf(error) === "EPIPE" ? process.exitCode : 1));
  // Node uses stderr whenever it closes a socket, so set that up too.
  void process.stderr;
}

export function usage(message: string, hint: string): WaymarkError {
  return new WaymarkError("usage", message, hint);
}

/** Connects one run of the command line to the daemon, and does its printing and prompting. */
export class Terminal {
  json = false;
  /** The directory that `-C` gave. */
  directory = ".";
  #connection: Connection | null = null;
  #progressShown = false;
  #progressLogged = sinceStart();

  get connection(): Connection {
    this.#connection ??= new Connection({ cwd: resolve(this.directory) }, "other");
    return this.#connection;
  }

  /** Whether there is a person to ask. */
  get interactive(): boolean {
    // This avoids `process.stdin`, which is slow to set up, and which most commands never read.
    const { isatty } = process.getBuiltinModule("node:tty");
    return isatty(0) && isatty(2);
  }

  /** Runs an operation, showing its progress and warnings on stderr. */
  async call<Name extends OperationName>(name: Name, input: Input<Name>): Promise<Output<Name>> {
    const started = sinceStart();
    try {
      return await this.send(name, input, {
        onWarning: (message) => this.warn(message),
        onProgress: (progress) => sinceStart() - started > QUIET_MS && this.#progress(progress),
      });
    } finally {
      this.#clearProgress();
    }
  }

  /** Prints a result: as JSON, or as the lines that `render` makes of a copy whose strings are all inert. */
  print<Result>(result: Result, render: (result: Result) => Lines): void {
    const text = textOf(this.json ? [inertJson(result)] : render(inertCopy(result)));
    if (text !== "") this.write("stdout", text);
  }

  warn(message: string): void {
    this.#clearProgress();
    this.write("stderr", `warning: ${inert(message)}\n`);
  }

  fail(error: unknown): void {
    const { code, message, hint } = explain(error);
    if (this.json) this.write("stdout", `${inertJson({ error: { code, message, hint } })}\n`);
    else this.write("stderr", `error: ${inert(message, { multiline: true })}\nhint: ${inert(hint)}\n`);
    this.exitWith(EXIT_CODES[code] ?? 1);
  }

  /** Reads a line from the person, and further ones while the answer is `unfinished`. Check `interactive` first. */
  async ask(prompt: string, unfinished: (typed: string) => boolean = () => false): Promise<string> {
    const { createInterface } = process.getBuiltinModule("node:readline");
    const reader = createInterface({ input: process.stdin, output: process.stderr, prompt });
    const lines: string[] = [];
    try {
      reader.prompt();
      for await (const line of reader) {
        lines.push(line);
        if (!unfinished(lines.join("\n"))) return lines.join("\n");
        reader.setPrompt("… ");
        reader.prompt(true);
      }
    } finally {
      reader.close();
    }
    // Ctrl-C or Ctrl-D closed the reader.
    process.stderr.write("\n");
    throw new WaymarkError("cancelled", "no answer was given", "run it again to go on");
  }

  /** Asks a question whose default is no, after a line that explains it. Both must be inert. */
  async agrees(question: string, explanation?: string): Promise<boolean> {
    if (explanation) this.write("stderr", `${explanation}\n`);
    return /^y(es)?$/i.test((await this.ask(`${question} [y/N] `)).trim());
  }

  /** Asks the person to agree to `action`, unless `--yes` was given. Throws if they refuse or there is no terminal. */
  async consent(yes: boolean | undefined, action: string): Promise<void> {
    if (yes) return;
    if (!this.interactive)
      throw new WaymarkError("consent-needed", `this would ${action}`, "run it again with --yes to go ahead");
    if (!(await this.agrees(`This will ${inert(action)}. Go ahead?`)))
      throw new WaymarkError("cancelled", "nothing was done", "run it again and answer y to go ahead");
  }

  async readInput(): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of process.stdin) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  protected send<Name extends OperationName>(
    name: Name,
    input: Input<Name>,
    options: CallOptions,
  ): Promise<Output<Name>> {
    return this.connection.call(name, input, options);
  }

  protected write(stream: "stdout" | "stderr", text: string): void {
    openOutput();
    process[stream].write(text);
  }

  /** The width of the terminal on stderr, 0 if that is unknown, and null if there is none. */
  protected progressWidth(): number | null {
    return process.stderr.isTTY ? process.stderr.columns : null;
  }

  protected exitWith(code: number): void {
    process.exitCode = code;
  }

  #progress({ step, done, total }: Progress): void {
    const text = `${inert(step)}${done === undefined ? "…" : `: ${done}`}${total === undefined ? "" : ` of ${total}`}`;
    const width = this.progressWidth();
    if (width !== null) {
      this.write("stderr", `\r\x1b[K${text.slice(0, (width || 80) - 1)}`);
      this.#progressShown = true;
    } else if (sinceStart() - this.#progressLogged > LOGGED_EVERY_MS) {
      this.write("stderr", `${text}\n`);
      this.#progressLogged = sinceStart();
    }
  }

  #clearProgress(): void {
    if (this.#progressShown) this.write("stderr", "\r\x1b[K");
    this.#progressShown = false;
  }
}
