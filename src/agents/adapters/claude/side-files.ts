// The files that a Claude Code transcript refers to by path: large tool outputs and the plan.
import { dirname, join } from "node:path";
import * as z from "zod";
import { type Adapter, SIDE } from "../../contract/adapter.ts";
import { isSafeId } from "../../files/folders.ts";
import { linesOf, recordsOf } from "../../files/jsonl.ts";
import { isOutputMentioned, isSavable, outputPaths, outputsIn, pathEndingIn } from "../../files/tool-outputs.ts";
import { home, lastMessageRow, memoryFolder } from "./project-folders.ts";

/** The name holds no slug, because a rebuilt conversation has the same plan under another one. */
const PLAN = `${SIDE}plan.md`;

const Slugged = z.object({ slug: z.string().regex(/^\w+(-\w+)+$/) });
/** A rebuilt conversation's slug is the original one and the start of its id. */
const REBUILT = "(-[0-9a-f]{8})?";

const outputFolder = (transcript: string, id: string): string => join(dirname(transcript), id, "tool-results");

function slugOf(main: Buffer): string | null {
  const slug = [...recordsOf(linesOf(main), Slugged)].at(-1)?.record.slug;
  return slug && isSafeId(slug) ? slug.replace(new RegExp(`${REBUILT}$`), "") : null;
}

export const sideFiles: NonNullable<Adapter["otherFiles"]> = {
  find(env, transcript, id) {
    const slug = lastMessageRow(transcript)?.slug;
    const plan = slug && isSafeId(slug) && join(home(env), "plans", `${slug}.md`);
    return [
      ...outputsIn(outputFolder(transcript, id)),
      ...(plan && isSavable(plan) ? [{ name: PLAN, path: plan }] : []),
    ];
  },

  isMentioned: (name, transcripts) =>
    name === PLAN ? transcripts.some((bytes) => bytes.includes('"slug"')) : isOutputMentioned(name, transcripts),

  place(env, { transcript, id, root }, { main, files }) {
    const folder = outputFolder(transcript, id);
    const paths = outputPaths(folder, files);
    // A project folder's name begins with a dash, which tells it from a folder of the user's own.
    const inProject = (inner: string): RegExp => pathEndingIn(String.raw`/projects/-[\w-]*/${inner}/`);
    const renames = [
      { sign: "/tool-results/", from: inProject(`${id}/tool-results`), to: `${folder}/` },
      { sign: "/memory/", from: inProject("memory"), to: `${memoryFolder(env, root)}/` },
    ];
    const slug = files.some(({ name }) => name === PLAN) && slugOf(main);
    if (slug) {
      // The old conversation may still use its plan, so the new one gets a copy of its own.
      const own = `${slug}-${id.slice(0, 8)}`;
      const plan = join(home(env), "plans", `${own}.md`);
      paths.set(PLAN, plan);
      renames.push(
        { sign: slug, from: new RegExp(`^${slug}${REBUILT}$`, "g"), to: own },
        { sign: slug, from: pathEndingIn(String.raw`/plans/${slug}${REBUILT}\.md`), to: plan },
      );
    }
    return { paths, renames };
  },
};
