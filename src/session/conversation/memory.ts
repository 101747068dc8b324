// Carries an agent's memory of the project between one person's devices. It is in facts of a personal session, and not
// in a checkpoint's context, so `share`, `export` and `fork`, which copy checkpoints, never copy it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import {
  type MemoryFile,
  memoryFile,
  memoryFiles,
  memoryFolder,
  readMemory,
  redactText,
  writeMemory,
} from "../../agents/index.ts";
import type { Change } from "../../database/database.ts";
import { defineTable } from "../../database/table.ts";
import { explain } from "../../domain/errors.ts";
import type { FactOf } from "../../timeline/facts.ts";
import type { Workspace } from "../core/workspace.ts";

/** One save records at most this many characters, since a log entry's size is limited. The next save goes on. */
const MOST_IN_A_SAVE = 1024 * 1024;

/**
 * Keyed by a memory file's path: the newest version that this device has had of it, and the file's time then. A version
 * is the time of an edit, or more if that is needed to put it after the version that was edited.
 */
export const MEMORY_VERSIONS = defineTable({
  name: "memory-versions",
  owner: "conversation",
  scope: "device",
  row: z.object({ version: z.number(), modified: z.number() }),
});

type MemoryFact = FactOf<"memory">;

function newestByName({ session }: Workspace, agent: string): Map<string, MemoryFact> {
  const facts = session.timeline.facts("memory").filter((fact) => fact.agent === agent);
  return new Map(facts.sort((a, b) => a.version - b.version).map((fact) => [fact.name, fact]));
}

async function versionOf({ device }: Workspace, { path, modified }: MemoryFile): Promise<number> {
  const known = await device.table(MEMORY_VERSIONS).get(path);
  if (!known) return modified;
  return known.modified === modified ? known.version : Math.max(modified, known.version + 1);
}

/** Runs `work` on the memory's folder in a personal session. A failure only warns, so that it stops no save or resume. */
async function withMemory(workspace: Workspace, agent: string, work: (folder: string) => Promise<void>): Promise<void> {
  const { session, root, call } = workspace;
  if (!session.space.record.personal) return;
  try {
    const folder = memoryFolder(agent, { env: call.env, root });
    if (folder) await work(folder);
  } catch (error) {
    const { code, message } = explain(error);
    if (code !== "no-home") call.warn(`the agent's memory of this project was not carried: ${message}`);
  }
}

/** Records the memory files that are newer than the session's. Only a save calls it, because captures never sync. */
export function recordMemory(workspace: Workspace, agent: string): Promise<void> {
  const { device, session, root } = workspace;
  return withMemory(workspace, agent, async (folder) => {
    const recorded = newestByName(workspace, agent);
    const [facts, changes]: [MemoryFact[], Change[]] = [[], []];
    let size = 0;
    for (const file of memoryFiles(folder)) {
      const { name, path, modified } = file;
      const version = await versionOf(workspace, file);
      if (version <= (recorded.get(name)?.version ?? -1) || size > MOST_IN_A_SAVE) continue;
      const written = readMemory(file);
      const text = device.settings.orDefaults(root).agents.redact ? await redactText(written) : written;
      size += text.length;
      facts.push({ type: "memory", agent, name, text, version });
      changes.push(device.table(MEMORY_VERSIONS).put(path, { version, modified }));
    }
    if (facts.length > 0) await session.record({ facts }, changes);
  });
}

/** Keeps a copy of a file that has a line which `text` lacks. The agent does not load a file with such a name. */
async function keepIfDifferent({ call }: Workspace, file: MemoryFile, text: string): Promise<void> {
  const kept = new Set(text.split(/\r?\n/));
  const lines = readMemory(file).split(/\r?\n/);
  if (lines.every((line) => line.trim() === "" || kept.has(line))) return;
  const copy = `${file.path}.replaced-${file.modified}`;
  await writeMemory(copy, readFileSync(file.path), file.modified);
  call.warn(`another of your devices had a newer ${file.name} in the agent's memory; this one's is kept as ${copy}`);
}

/** Writes the session's memory files that are newer than this device's. One that was deleted here stays deleted. */
export function receiveMemory(workspace: Workspace, agent: string): Promise<void> {
  const { device } = workspace;
  const table = device.table(MEMORY_VERSIONS);
  return withMemory(workspace, agent, async (folder) => {
    for (const { name, text, version } of newestByName(workspace, agent).values()) {
      const file = memoryFile(folder, name);
      if (file === "other") continue;
      const path = join(folder, name);
      const had = file === "missing" ? (await table.get(path))?.version : await versionOf(workspace, file);
      if (had !== undefined && had >= version) continue;
      if (file !== "missing") await keepIfDifferent(workspace, file, text);
      // A time from a clock that runs ahead would make the file look newer than an edit that is yet to be made here.
      const modified = Math.min(version, device.clock.now());
      await writeMemory(path, Buffer.from(text), modified);
      await device.database.write([table.put(path, { version, modified })]);
    }
  });
}
