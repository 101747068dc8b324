import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { AGENT_NAMES } from "../../src/api/protocol.ts";
import { Transcript } from "../conversation/transcript.ts";
import { write } from "../support/world.ts";

/**
 * A device whose `PATH` has no agent of this machine's, and whose service manager and `ssh` refuse everything. `programs` adds
 * shell scripts to it, by name.
 */
export function machine(w, name, programs = {}) {
  const bin = w.dir(`${name}-bin`);
  const refusing = "echo 'Failed to connect to bus' >&2; exit 1";
  for (const [program, text] of Object.entries({
    systemctl: refusing,
    launchctl: refusing,
    ssh: "exit 1",
    ...programs,
  }))
    write(bin, { [program]: `#!/bin/sh\n${text}\n` }, 0o755);
  const hasAgent = (folder) => AGENT_NAMES.some((agent) => existsSync(join(folder, agent)));
  return w.device(name, {
    PATH: [bin, ...process.env.PATH.split(":").filter((folder) => !hasAgent(folder))].join(":"),
  });
}

/** A machine on which Claude Code has run. */
export function withClaude(w, name, programs = {}) {
  const device = machine(w, name, programs);
  mkdirSync(join(device.userHome, ".claude"));
  return device;
}

/** A conversation in `root` whose turns run the hooks, and write `files` as a shell command would. */
export function chatIn(device, api, root, resumption = undefined) {
  const transcript = resumption
    ? Transcript.resumed(device.userHome, resumption)
    : new Transcript(device.userHome, root);
  const payload = JSON.stringify({ cwd: root, transcript_path: transcript.path });
  const hook = (event) => api.hook({ agent: "claude", event, payload });
  return {
    transcript,
    hook,
    async turn(prompt, files = {}) {
      await hook("prompt");
      transcript.turn(prompt, () => write(root, files));
      return (await hook("turn")).checkpoint;
    },
  };
}

/** The prompts that the agent gets from a command that resumes. */
export function promptsOf(device, resumption) {
  const rows = Transcript.resumed(device.userHome, resumption).text.trim().split("\n").map(JSON.parse);
  return rows.flatMap(({ type, message }) =>
    type === "user" && typeof message.content === "string" ? message.content : [],
  );
}
