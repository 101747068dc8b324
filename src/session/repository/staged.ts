import { ObjectWriter } from "../../git/objects/object-writer.ts";
import { GITLINK } from "../../git/objects/tree-format.ts";
import { stagedOnly } from "../../git/repository/prepare.ts";
import type { Repository } from "../../git/repository/repository.ts";
import { short } from "../../text/short-id.ts";
import { sameContents } from "../../timeline/facts.ts";
import { editContents } from "../../workspace/changes.ts";
import type { Workspace } from "../core/workspace.ts";
import type { Capture } from "../state/captures.ts";

/** Captures the versions of files that only git's index has, before `action` resets the index. */
export async function keepStaged(
  workspace: Workspace,
  repository: Repository,
  action: string,
  displaced?: Capture["displaced"],
): Promise<void> {
  const { device, session, call } = workspace;
  const staged = await stagedOnly(repository, (await repository.commit("HEAD")) ?? session.objects.emptyTree);
  if (staged.size === 0) return;
  const { contents } = await workspace.snapshot();
  const writer = new ObjectWriter(session.objects);
  for (const { mode, oid } of staged.values()) {
    if (mode !== GITLINK) await writer.add("blob", await repository.git.run(["cat-file", "blob", oid]));
  }
  const asStaged = await editContents(
    writer,
    contents,
    staged,
    new Map([...staged.keys()].map((path) => [path, null])),
  );
  if (sameContents(asStaged, contents)) return;
  const capture = workspace.capture("wip", `Staged changes before ${action}`, asStaged);
  await device.database.write([device.captures.put({ ...capture, displaced })]);
  call.warn(`staged versions that differed from the files are kept as ${short(capture.id)}`);
}
