// Runs the commands that the relay sends, with the command line's own bundle. See src/cli/relay.
import { realpathSync } from "node:fs";
import type { ServerResponse } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import * as z from "zod";
import { DIST } from "../src/api/home.ts";
import { BUILD_HEADER, CALLER_FIELD } from "../src/api/protocol.ts";
import { RELAY_MESSAGE, type RelayHost, type RunRelayed } from "../src/api/relay.ts";
import { runCompiled } from "../src/runtime/compiled.ts";
import { answerInLines, type Backend, type Incoming } from "./routes.ts";

const HEARTBEAT_MS = 4000;

const Request = z.object({
  args: z.array(z.string()),
  isTerminal: z.object({ stdin: z.boolean(), stdout: z.boolean(), stderr: z.boolean() }),
  columns: z.int(),
  [CALLER_FIELD]: z.object({ env: z.record(z.string(), z.string()), umask: z.int(), directory: z.string() }),
});

let loaded: { runRelayed: RunRelayed } | undefined;

type Prepared = (host: RelayHost) => Promise<number | null>;

/** Null if Node must run the command: to replace this daemon, or to say that the directory is gone. */
async function prepare({ build, device }: Backend, incoming: Incoming): Promise<Prepared | null> {
  if (incoming.header(BUILD_HEADER) !== build) return null;
  try {
    const { [CALLER_FIELD]: caller, ...command } = Request.parse(JSON.parse(await incoming.text()));
    const directory = realpathSync.native(caller.directory);
    const bundle = join(DIST, "frequent-commands.js");
    loaded ??= runCompiled<{ runRelayed: RunRelayed }>(bundle, () => device.home, createRequire(bundle), {
      mayKeep: false,
    });
    const { runRelayed } = loaded;
    return (host) => runRelayed({ ...command, caller: { ...caller, directory } }, host);
  } catch {
    return null;
  }
}

export async function answerRelay(backend: Backend, incoming: Incoming, response: ServerResponse): Promise<void> {
  const message = (kind: keyof typeof RELAY_MESSAGE, text = ""): string => `${RELAY_MESSAGE[kind]}${text}\0`;
  const host: RelayHost = {
    call: (name, body, onLine) => answerInLines(backend, { ...incoming, name, text: async () => body }, onLine),
    write: (stream, text) => void response.write(message(stream, text)),
  };
  const run = await prepare(backend, incoming);
  const heartbeat = setInterval(() => response.write(message("heartbeat")), HEARTBEAT_MS);
  try {
    const exitCode = run && (await run(host));
    response.end(exitCode === null ? message("runInNode") : message("exit", String(exitCode)));
  } finally {
    clearInterval(heartbeat);
  }
}
