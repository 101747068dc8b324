// How an agent reaches the daemon without starting Node. src/cli/hooks has the clients themselves.
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";

const PERL = "/usr/bin/perl";

export const quoted = (word: string): string =>
  /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;

/** The path of one of the built files of the installation that `waymark` runs. Null if it has no such file. */
function builtFile(waymark: readonly string[], name: string): string | null {
  const path = join(dirname(waymark.at(-1) ?? "/"), name);
  return existsSync(path) ? path : null;
}

/**
 * Returns what goes before a hook's command so that the relay runs it, or nothing where there is no Perl. The variable
 * stops Perl from warning of a locale that is not installed, which some agents would show.
 */
export function relayPrefix(waymark: readonly string[]): string {
  const relay = existsSync(PERL) && builtFile(waymark, "hook.pl");
  return relay ? `PERL_BADLANG=0 ${PERL} -t ${quoted(relay)} ` : "";
}

/** Returns the part of a plugin that defines `runHook(event, fields)`, which gives the hook's answer and never fails. */
export function pluginClient(agent: string, waymark: readonly string[]): string {
  const home = waymark.find((word) => word.startsWith("WAYMARK_HOME="))?.slice("WAYMARK_HOME=".length);
  const client = builtFile(waymark, "hook-in-agent.cjs");
  return `import { execFile } from "node:child_process";
import { createRequire } from "node:module";

const [command, ...args] = ${JSON.stringify(waymark)};
const { agent, client: clientFile, home } = ${JSON.stringify({ agent, client, home })};

async function runHook(event, fields) {
  const payload = JSON.stringify(fields);
  const send = async () => createRequire(clientFile)(clientFile).sendHook({ agent, event, payload }, home);
  const run = (done) => {
    const child = execFile(command, [...args, "hook", agent, event], { timeout: 60000 }, (_error, stdout) => done(stdout));
    child.stdin.on("error", () => {}).end(payload);
  };
  return (await send().catch(() => null)) ?? new Promise(run).then(JSON.parse).catch(() => ({}));
}`;
}
