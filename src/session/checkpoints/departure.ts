import type { Oid } from "../../domain/ids.ts";
import type { RepoPath } from "../../git/objects/path.ts";
import { sameEntry } from "../../git/objects/tree-format.ts";
import { type Contents, sameContents } from "../../timeline/facts.ts";
import { carryFiles } from "../../workspace/carry.ts";
import { differingPaths } from "../../workspace/layout.ts";
import { contextNow } from "../conversation/current-context.ts";
import type { Session } from "../core/session.ts";
import type { Workspace } from "../core/workspace.ts";
import type { Capture } from "../state/captures.ts";

/**
 * The session that `open` replaces in a directory. What is displaced is captured in that session, so that the arriving
 * one holds none of its files, and erasing either affects only its own.
 */
export class Departure {
  readonly #workspace: Workspace;
  readonly #contents: Contents;
  readonly #context: Oid | null;

  private constructor(workspace: Workspace, contents: Contents, context: Oid | null) {
    this.#workspace = workspace;
    this.#contents = contents;
    this.#context = context;
  }

  static async of(workspace: Workspace): Promise<Departure> {
    const { contents } = await workspace.snapshot();
    const context = sameContents(contents, workspace.saved) ? null : (await contextNow(workspace)).context;
    return new Departure(workspace, contents, context);
  }

  get session(): Session {
    return this.#workspace.session;
  }

  /**
   * Describes the capture of the session's unsaved work, with the files that only the checkout came upon: ignored ones
   * in its way, and late edits. `held` is in the store of `arriving`. Null if a checkpoint has all of it.
   */
  async capture(arriving: Workspace, held: Contents, ignored: RepoPath[]): Promise<Capture | null> {
    const [left, store] = [this.#workspace, arriving.session.objects];
    const [found, known] = [arriving.layout(held), left.layout(this.#contents)];
    const unknown: RepoPath[] = [];
    for (const path of await differingPaths(store, arriving.saved, held)) {
      const file = await found.at(path);
      if (file && !sameEntry(file, await known.at(path))) unknown.push(path);
    }
    const onto = { store: left.session.objects, contents: this.#contents };
    const contents = await carryFiles({ store, contents: held }, unknown, onto);
    await left.throwIfErased();
    if (sameContents(contents, left.saved)) return null;
    return {
      ...left.capture("wip", "Unsaved work before open", contents, this.#context),
      ignored,
      displaced: "ignored",
    };
  }
}
