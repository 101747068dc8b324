// A conversation's folder is named after its id alone. The file `workspace.yaml` in it names the directory that Copilot
// works in, which `/cwd` and `/move` change.
import { readFileSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { LRUCache } from "lru-cache";
import * as z from "zod";
import { atMost } from "../../../runtime/cache-size.ts";
import { DAY } from "../../../runtime/durations.ts";
import { type Adapter, type Environment, SIDE } from "../../contract/adapter.ts";
import { statOf } from "../../files/agent-file.ts";
import { folderIn, foldersIn, ifReadable, userHome } from "../../files/folders.ts";
import { parseJson } from "../../files/jsonl.ts";
import { isSavable, pathEndingIn } from "../../files/tool-outputs.ts";

const TRANSCRIPT = "events.jsonl";
const WORKSPACE = "workspace.yaml";
const PLAN = "plan.md";

/**
 * The directory of each conversation that was idle for a day when it was read, by its folder. It spares a search
 * thousands of other projects' folders. If such a conversation is resumed and moved, its next hook corrects the entry.
 */
const idle = new LRUCache<string, string>(atMost(100_000));

export const home = (env: Environment): string => folderIn(env, "COPILOT_HOME") ?? join(userHome(env), ".copilot");
const conversations = (env: Environment): string => join(home(env), "session-state");
export const transcriptOf = (env: Environment, id: string): string => join(conversations(env), id, TRANSCRIPT);

/** Reads a YAML value that is on one line. Null for any other, such as a folded one. */
function scalarOf(written: string): string | null {
  if (written.startsWith("/")) return written;
  if (/^'.*'$/.test(written)) return written.slice(1, -1).replaceAll("''", "'");
  return z.string().safeParse(parseJson(written)).data ?? null;
}

function directoryIn(folder: string): string | null {
  const path = folder + sep + WORKSPACE;
  const modified = statOf(path)?.stats.mtimeMs;
  const text = modified === undefined ? null : ifReadable(() => readFileSync(path, "utf8"));
  const directory = scalarOf(/^cwd: +(.*\S)\r?$(?!\r?\n )/m.exec(text ?? "")?.[1] ?? "");
  if (directory !== null && Date.now() - (modified ?? 0) > DAY) idle.set(folder, directory);
  else idle.delete(folder);
  return directory;
}

/** A rebuilt conversation has no `workspace.yaml` until Copilot resumes it, so its header decides. */
export const candidates: Adapter["candidates"] = (env, root) =>
  foldersIn(conversations(env))
    .filter((folder) => (idle.get(folder) ?? directoryIn(folder))?.startsWith(root) ?? true)
    .map((folder) => folder + sep + TRANSCRIPT);

export const cwdOf = (transcript: string): string | null => directoryIn(dirname(transcript));

/** The plan, which Copilot keeps beside the transcript. */
export const plan: NonNullable<Adapter["otherFiles"]> = {
  find(_env, transcript, id) {
    const path = join(dirname(transcript), PLAN);
    return dirname(transcript).endsWith(sep + id) && isSavable(path) ? [{ name: SIDE + PLAN, path }] : [];
  },
  isMentioned: (_name, transcripts) =>
    transcripts.some((bytes) => bytes.includes(PLAN) || bytes.includes('"session.plan_changed"')),
  place(_env, { transcript, id }) {
    const [path, ending] = [join(dirname(transcript), PLAN), `/session-state/${id}/${PLAN}`];
    return {
      paths: new Map([[SIDE + PLAN, path]]),
      renames: [{ sign: ending, from: pathEndingIn(ending), to: path }],
    };
  },
};
