// pi has no hook settings. This extension sends what the other agents' hooks send.
import type { SettingsEdit } from "../../contract/adapter.ts";
import { BrokenSettings } from "../../settings/jsonc.ts";

const HEADING = "// Written by `waymark agents install`, and removed by `waymark agents uninstall`.";

const source = (waymark: readonly string[]): string => `${HEADING}
import { spawn } from "node:child_process";

const [command, ...args] = ${JSON.stringify(waymark)};

const hook = (event) => (_details, { cwd, sessionManager }) =>
  new Promise((resolve) => {
    const child = spawn(command, [...args, "hook", "pi", event], { stdio: ["pipe", "ignore", "ignore"], timeout: 30000 });
    child.on("error", () => resolve()).on("exit", () => resolve());
    child.stdin.on("error", () => {}).end(JSON.stringify({ cwd, transcript_path: sessionManager.getSessionFile() }));
  });

export default function (pi) {
  pi.on("before_agent_start", hook("prompt"));
  pi.on("agent_end", hook("turn"));
  pi.on("session_shutdown", hook("exit"));
}
`;

export function withPiExtension(waymark: readonly string[] | null): SettingsEdit["apply"] {
  return (text) => {
    if (text === null || text.startsWith(HEADING)) return waymark && source(waymark);
    if (!waymark) return text;
    throw new BrokenSettings("it is an extension that Waymark did not write");
  };
}
