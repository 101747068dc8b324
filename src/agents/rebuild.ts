import { randomUUID } from "node:crypto";
import { mkdir, realpath, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { WaymarkError } from "../domain/errors.ts";
import { replaceFile } from "../runtime/durable-files.ts";
import { type Adapter, type Launch, SIDE, SUBAGENTS } from "./contract/adapter.ts";
import type { AgentWorkspace, Located, Stored } from "./conversation-files.ts";
import { isSafeId, within } from "./files/folders.ts";
import { bufferOf, firstOf, linesOf, utf8Of, wholeLines, withRecord } from "./files/jsonl.ts";
import { replaceIdAndPaths, replaceInSideFile } from "./id-and-paths.ts";
import { mainOf } from "./read.ts";
import { type AgentName, adapterOf, isResumable, titleOf } from "./registry.ts";
import { withoutSettingsOrInstructions } from "./strip.ts";

interface Rebuilt extends Located {
  /** The argv that resumes it, to be run in `cwd`. */
  command: string[];
}

/** A larger transcript is taken to have messages, which saves parsing it. */
const LARGEST_EMPTY = 1024 * 1024;

function hasMessages(adapter: Adapter, bytes: Buffer): boolean {
  if (bytes.length > LARGEST_EMPTY) return true;
  return adapter.parse(linesOf(bytes)).entries.some(({ message }) => message.role !== "system");
}

/** The subdirectory that the agent ran in if this workspace really has it, and otherwise the root. */
async function resumeDirectory(root: string, directory: string): Promise<string> {
  const path = await realpath(join(root, directory)).catch(() => root);
  const inner = within(root, path);
  return inner && !inner.split("/").includes(".git") && (await stat(path)).isDirectory() ? inner : "";
}

/** The subagents' files, by their paths inside the subagents' folder. */
function subagentsOf(adapter: Adapter, { files }: Stored): Map<string, Buffer> {
  const kept = new Map<string, Buffer>();
  for (const { name, bytes } of files) {
    if (!name.startsWith(SUBAGENTS)) continue;
    const path = name.slice(SUBAGENTS.length);
    const isTranscript = path.endsWith(".jsonl");
    const segments = path.split("/");
    const expected = isTranscript || (adapter.subagentExtras !== undefined && path.endsWith(adapter.subagentExtras));
    if (!expected || segments.length > 3 || !segments.every(isSafeId)) {
      throw new WaymarkError(
        "damaged-conversation",
        `the saved conversation has a file named ${JSON.stringify(name)}, which ${adapter.title} would not write`,
        "restore with `--only files`, and check the device that saved it",
      );
    }
    kept.set(path, isTranscript ? wholeLines(utf8Of(bytes)) : utf8Of(bytes));
  }
  return kept;
}

async function writePrivate(path: string, bytes: Buffer): Promise<void> {
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await replaceFile(path, bytes, 0o600);
}

/**
 * Writes a new transcript for the agent to resume in this workspace, whose files should be in place already. It becomes
 * the one that `findConversation` finds. Returns null, having written nothing, if there is nothing to resume: the format
 * is no agent's own, or no message is left.
 */
export async function rebuildConversation(
  stored: Stored,
  workspace: AgentWorkspace,
  now: number,
): Promise<Rebuilt | null> {
  const { agent } = stored.origin;
  if (!isResumable(agent)) return null;
  const adapter = adapterOf(agent);
  const main = wholeLines(mainOf(stored));
  if (!hasMessages(adapter, main)) return null;
  const header = firstOf(linesOf(main), adapter.header);
  if (!header || !isSafeId(header.id)) {
    const message = `the saved conversation lacks the record by which ${adapter.title} knows a transcript`;
    throw new WaymarkError(
      "damaged-conversation",
      message,
      "restore with `--only files`, or go on from `waymark handoff`",
    );
  }
  const subagents = subagentsOf(adapter, stored);

  const root = await realpath(workspace.root);
  const directory = await resumeDirectory(root, stored.origin.directory);
  const cwd = join(root, directory);
  const id = adapter.newId?.(now) ?? randomUUID();
  const {
    transcript,
    fields = {},
    trailer,
    withSettings,
    importFile,
  } = await adapter.newTranscript(workspace.env, { id, cwd, time: new Date(now).toISOString() });
  const others = adapter.otherFiles?.place(workspace.env, { transcript, id, root }, { main, files: stored.files });
  const replacements = {
    id: { from: header.id, to: id },
    root: { from: stored.origin.root, to: root },
    cwd: { from: header.cwd, to: cwd },
    fields,
    renames: others?.renames ?? [],
  };
  const forThisDevice = (bytes: Buffer): Buffer =>
    replaceIdAndPaths(withoutSettingsOrInstructions(agent, bytes, withSettings), replacements);
  // The transcript comes last, so that no agent ever sees it without the files that it refers to.
  const folder = adapter.subagentFolder?.(transcript, id);
  for (const [inner, bytes] of subagents) {
    const path = folder ? join(folder, inner) : others?.paths.get(SUBAGENTS + inner);
    if (path) await writePrivate(path, forThisDevice(bytes));
  }
  for (const { name, bytes } of stored.files) {
    const path = name.startsWith(SIDE) && others?.paths.get(name);
    if (path) await writePrivate(path, replaceInSideFile(bufferOf(bytes), replacements));
  }
  const rebuilt = forThisDevice(main);
  const imported = importFile?.(rebuilt);
  if (imported) await writePrivate(imported.path, imported.bytes);
  await writePrivate(transcript, trailer ? withRecord(rebuilt, trailer) : rebuilt);
  const located = { origin: { agent, id, root, directory }, transcript, cwd };
  return { ...located, command: resumeCommand(located) };
}

/** The argv that resumes a conversation that was found or rebuilt on this device. Run it in its `cwd`. */
export function resumeCommand({ origin: { agent, id }, transcript }: Located, launch: Launch = {}): string[] {
  if (isResumable(agent) && isSafeId(id)) return adapterOf(agent).command({ id, transcript }, launch);
  throw new WaymarkError(
    "not-resumable",
    `no agent can resume this ${titleOf(agent)} conversation as it is`,
    "copy it to an agent with `waymark resume --agent AGENT`",
  );
}

/** The argv that starts a new conversation. */
export function startCommand(agent: AgentName, launch: Launch = {}): string[] {
  return adapterOf(agent).command(null, launch);
}
