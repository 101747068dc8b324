import { Pencil, WandSparkles } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { ConflictFile } from "../../api/operations/update.ts";
import type { Input } from "../../api/operations.ts";
import { capitalise, visible } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { Button } from "../components/button.tsx";
import { closeDialog, Dialog, openDialog } from "../components/dialog.tsx";
import { useTask } from "../components/task.ts";
import { useSession } from "../session/context.ts";

export type Decide = (decision: Pick<Input<"resolve">, "region" | "take" | "suggestion" | "skip">) => void;

type Choice = "merged" | "yours" | "theirs";

/** Returns the choice that a suggestion equals, if any. That choice takes its title, and no button is added. */
function amountsTo({ yours }: ConflictFile, suggestion: string): Choice | undefined {
  const [present, absent] = yours ? (["yours", "theirs"] as const) : (["theirs", "yours"] as const);
  const choices: Record<string, Choice> = {
    "keep-edited-file": present,
    "keep-renamed-file": present,
    "leave-in-old-directory": present,
    "delete-file": absent,
    "keep-your-name": "yours",
    "keep-their-name": "theirs",
    "move-to-renamed-directory": "merged",
    "keep-both": "merged",
  };
  return choices[suggestion];
}

const UNMERGEABLE: ConflictFile["kind"][] = [
  "binary",
  "submodule",
  "both-edited",
  "both-added",
  "renamed-and-edited",
  "edited-and-deleted",
  "renamed-and-deleted",
  "renamed-twice",
];

/** Whether to offer the merged result: it must have no conflict markers, and differ from the other choices. */
function canMerge({ kind, regions }: ConflictFile): boolean {
  if (regions.length === 0) return !UNMERGEABLE.includes(kind);
  return regions.every(({ chosen, suggestion }) => chosen !== null || suggestion?.confident);
}

function Editor({ file }: { file: ConflictFile }): VNode {
  const { locator } = useSession();
  const [text, setText] = useState(file.result ?? file.merged ?? "");
  const task = useTask({ inline: true });
  const run = (): void =>
    task.run((options) => call("resolve", { ...locator, path: file.path, text }, options).then(closeDialog));
  return (
    <Dialog wide title={`Edit ${visible(file.path)}`} task={task} action={{ text: "Use this text", run }}>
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
  const { kind, decision, base, yours, theirs, regions, suggestions } = file;
  const take = (choice: Choice, text: string): VNode => {
    const named = suggestions.find(({ name }) => amountsTo(file, name) === choice);
    return (
      <Button
        pressed={decision === choice || decision === named?.name}
        disabled={choice === "merged" && !canMerge(file)}
        obstacle={
          regions.length > 0 ? "Choose between the clashing lines below first" : "These two versions cannot be merged"
        }
        onClick={() => decide({ take: choice })}
      >
        {named?.title ?? text}
      </Button>
    );
  };
  const without = (who: string): string =>
    kind === "file-against-directory" ? "Keep the directory" : base ? `Delete it, as ${who} did` : "Leave it out";
  const others = regions.length > 0 ? [] : suggestions.filter(({ name }) => !amountsTo(file, name));
  return (
    <fieldset class="actions" aria-label="For the whole file">
      {others.map(({ name, title }) => (
        <Button key={name} icon={WandSparkles} pressed={decision === name} onClick={() => decide({ suggestion: name })}>
          {capitalise(title)}
        </Button>
      ))}
      {take("merged", "Use merged")}
      {take("yours", yours ? "Keep yours" : without("you"))}
      {take("theirs", theirs ? "Take theirs" : without("they"))}
      <Button pressed={file.state === "skipped"} onClick={() => decide({ skip: true })}>
        Skip
      </Button>
      {file.merged !== null && (
        <Button icon={Pencil} label="Edit by hand" onClick={() => openDialog(<Editor file={file} />)} />
      )}
    </fieldset>
  );
}
