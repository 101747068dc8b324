import { Pencil, WandSparkles } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { ConflictFile } from "../../api/operations/update.ts";
import type { Input } from "../../api/operations.ts";
import { call } from "../daemon/call.ts";
import { useTask } from "../daemon/task.ts";
import { Button } from "../parts/button.tsx";
import { closeDialog, Dialog, openDialog } from "../parts/dialog.tsx";
import { useSession } from "../session/context.ts";
import { capitalise, visible } from "../wording.ts";

export type Decide = (decision: Pick<Input<"resolve">, "region" | "take" | "suggestion" | "skip">) => void;

/** Only where taking the merged result would leave no conflict markers. */
function canMerge({ kind, regions }: ConflictFile): boolean {
  if (regions.length === 0)
    return !["binary", "submodule", "both-edited", "both-added", "renamed-and-edited"].includes(kind);
  return regions.every(({ chosen, suggestion }) => chosen !== null || suggestion?.confident);
}

function Editor({ file }: { file: ConflictFile }): VNode {
  const { locator } = useSession();
  const [text, setText] = useState(file.result ?? file.merged ?? "");
  const task = useTask({ inline: true });
  const run = (): void =>
    task.run((options) => call("resolve", { ...locator, path: file.path, text }, options).then(closeDialog));
  return (
    <Dialog
      wide
      title={`Edit ${visible(file.path)}`}
      task={task}
      hints={{ conflicts: "keep the lines that you want, and remove the markers" }}
      action={{ text: "Use this text", run }}
    >
      <textarea
        class="editor"
        aria-label="The file's text"
        autofocus
        rows={18}
        spellcheck={false}
        value={text}
        onInput={(event) => setText(event.currentTarget.value)}
      />
    </Dialog>
  );
}

export function Choices({ file, decide }: { file: ConflictFile; decide: Decide }): VNode {
  const { decision, yours, theirs, suggestions } = file;
  const take = (side: "merged" | "yours" | "theirs", text: string): VNode => (
    <Button
      pressed={decision === side}
      disabled={side === "merged" && !canMerge(file)}
      obstacle={
        file.regions.length > 0
          ? "Choose between the clashing lines below first"
          : "These two versions cannot be merged"
      }
      onClick={() => decide({ take: side })}
    >
      {text}
    </Button>
  );
  return (
    <fieldset class="actions" aria-label="For the whole file">
      {file.regions.length === 0 &&
        suggestions.map(({ name, title }) => (
          <Button
            key={name}
            icon={WandSparkles}
            pressed={decision === name}
            onClick={() => decide({ suggestion: name })}
          >
            {capitalise(title)}
          </Button>
        ))}
      {take("merged", "Use merged")}
      {take("yours", yours ? "Keep yours" : "Delete it, as you did")}
      {take("theirs", theirs ? "Take theirs" : "Delete it, as they did")}
      <Button pressed={file.state === "skipped"} onClick={() => decide({ skip: true })}>
        Skip
      </Button>
      {file.merged !== null && (
        <Button icon={Pencil} label="Edit by hand" onClick={() => openDialog(<Editor file={file} />)} />
      )}
    </fieldset>
  );
}
