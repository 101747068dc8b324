import { CircleCheck, FolderX, TriangleAlert, Undo2 } from "lucide";
import type { VNode } from "preact";
import { plural, visible } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { Empty, Notice, Unanswered } from "../components/states.tsx";
import { useTask } from "../components/task.ts";
import { useSession } from "../session/context.ts";
import { offerUndoOfCheckout } from "../session/undo.ts";
import { ArrangementChoice } from "./arrangement.tsx";
import { pathsOf } from "./file-diff.tsx";
import { type FileStat, Totals } from "./file-label.tsx";
import { Files } from "./files.tsx";

function Discard({ cwd, file }: { cwd: string; file: FileStat }): VNode {
  const task = useTask();
  const discard = (): void =>
    task.run(async (options) => {
      await call("restore", { cwd, ref: "@", paths: pathsOf(file) }, options);
      offerUndoOfCheckout(cwd, `Discarded the changes to ${visible(file.path)}`);
    });
  return (
    <Button tone="quiet" icon={Undo2} busy={task.busy} onClick={discard}>
      Discard
    </Button>
  );
}

/** The unsaved work in the workspace. */
export function Changes(): VNode {
  const { cwd, locator, topics, status } = useSession();
  const diff = useQuery("diff", cwd === undefined ? null : { ...locator, stat: true }, topics);
  if (cwd === undefined) {
    return (
      <Empty icon={FolderX} title="Not open on this device">
        <p>
          Unsaved changes stay on the device where they were made. Open the session in a workspace to make your own.
        </p>
      </Empty>
    );
  }
  if (!diff.data) return <Unanswered query={diff} what="the changes" />;
  const { files } = diff.data;
  const { skipped = [], changes = [] } = status ?? {};
  const since = status?.title ? `“${status.title}”` : "the base";
  return (
    <>
      {skipped[0] && (
        <Notice tone="amber" icon={TriangleAlert}>
          <strong>{plural(skipped.length, "file")} will not be saved.</strong>{" "}
          {skipped.slice(0, 3).map(({ path, reason }) => `${visible(path)}: ${reason}. `)}
        </Notice>
      )}
      {files.length === 0 ? (
        <Empty icon={CircleCheck} title={changes.length === 0 ? "No unsaved changes" : "No change that git would show"}>
          <p>
            {changes.length === 0
              ? `The files match ${since}. Edits show here as you make them.`
              : `Only the bytes on disk, such as line endings, differ in ${plural(changes.length, "file")}.`}
          </p>
        </Empty>
      ) : (
        <>
          <div class="toolbar">
            <h2>Unsaved changes</h2>
            <span class="muted grow clip">since {since}</span>
            <Totals files={files} />
            <ArrangementChoice />
          </div>
          <Files
            view="changes"
            files={files}
            range={{ from: "@" }}
            actionFor={(file) => <Discard cwd={cwd} file={file} />}
          />
        </>
      )}
    </>
  );
}
