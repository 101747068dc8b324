// Made-up secrets and transcripts. The secrets are put together here, so that no scanner takes this file for a leak.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";

export const TOKEN = ["ghp", "wWPw5k4aXcaT4fNP0UcnZwJUVFk6LO0pINUx"].join("_");
export const NOW = Date.parse("2026-03-04T05:06:07Z");

export const jsonl = (...records) => records.map((record) => `${JSON.stringify(record)}\n`).join("");

export function put(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  return path;
}

/** What a checkpoint would hold of a conversation that was found. */
export const store = ({ origin, files }) => ({
  origin,
  files: files.map(({ name, path, size }) => ({ name, bytes: readFileSync(path).subarray(0, size) })),
});

export const storedAs = (agent, content, origin = {}) => ({
  origin: { agent, id: "id", root: "/home/ann/app", directory: "", ...origin },
  files: [{ name: "main", bytes: Buffer.from(content) }],
});

export const said = ({ messages }) =>
  messages.filter(({ role }) => role !== "system").map(({ role, text }) => `${role}: ${text}`);

export const SESSION = "11111111-2222-4333-8444-555555555555";

/** One of Claude Code's records. */
export const row = (uuid, parentUuid, type, content, more = {}) => ({
  parentUuid,
  type,
  uuid,
  cwd: "/home/ann/app",
  sessionId: SESSION,
  ...more,
  message: { role: type, content, ...more.message },
});
