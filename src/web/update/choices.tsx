import { Pencil, WandSparkles } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { ConflictFile } from "../../api/operations/update.ts";
import type { Input } from "../../api/operations.ts";
import { capitalise, plural, visible } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { Button } from "../components/button.tsx";
import { closeDialog, Dialog, openDialog } from "../components/dialog.tsx";
import { useTask } from "../components/task.ts";
import { useSession } from "../session/context.ts";
import { type Side, useDiscards, WholeFileDialog } from "./whole-file.tsx";

export type Decide = (decision: Pick<Input<"resolve">, "region" | "take" | "prefer" | "suggestion" | "skip">) => void;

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
function canMerge({ kind, byLine, regions }: ConflictFile): boolean {
  if (!byLine) return !UNMERGEABLE.includes(kind);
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
  const { kind, decision, base, yours, theirs, byLine, regions, suggestions } = file;
  const isAll = (side: Side): boolean =>
    decision === "merged" && regions.length > 0 && regions.every((region) => region.chosen === region[side]);
  const prefer = (side: Side, text: string): VNode => (
    <Button pressed={isAll(side)} onClick={() => decide({ prefer: side })}>
      {text}
    </Button>
  );
  const take = (choice: Choice, text: string): VNode => {
    const named = suggestions.find(({ name }) => amountsTo(file, name) === choice);
    return (
      <Button
        pressed={decision === named?.name || (decision === choice && !isAll("yours") && !isAll("theirs"))}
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
  const others = byLine ? [] : suggestions.filter(({ name }) => !amountsTo(file, name));
  return (
    <fieldset class="actions" aria-label={byLine ? "For this file" : "For the whole file"}>
      {others.map(({ name, title }) => (
        <Button key={name} icon={WandSparkles} pressed={decision === name} onClick={() => decide({ suggestion: name })}>
          {capitalise(title)}
        </Button>
      ))}
      {take("merged", "Use merged")}
      {regions.length > 0 && [prefer("yours", "Keep yours"), prefer("theirs", "Take theirs")]}
      {byLine ? (
        <Button
          tone="quiet"
          pressed={decision === "yours" || decision === "theirs"}
          onClick={() => openDialog(<WholeFileDialog file={file} take={(side) => decide({ take: side })} />)}
        >
          Take a whole file…
        </Button>
      ) : (
        [
          take("yours", yours ? "Keep your whole file" : without("you")),
          take("theirs", theirs ? "Take their whole file" : without("they")),
        ]
      )}
      <Button pressed={file.state === "skipped"} onClick={() => decide({ skip: true })}>
        Skip
      </Button>
      {file.merged !== null && (
        <Button icon={Pencil} label="Edit by hand" onClick={() => openDialog(<Editor file={file} />)} />
      )}
    </fieldset>
  );
}

function Losses({ file }: { file: ConflictFile }): VNode {
  const { discards } = useDiscards(file);
  const { decision, byLine } = file;
  if (decision === "yours" || decision === "theirs")
    return (
      <>
        Taking {decision} whole{discards && ` discards ${discards[decision].summary}`}.
      </>
    );
  return (
    <>
      {!byLine && "This file has no regions, so it can only be decided whole."}
      {discards && ` Yours discards ${discards.yours.summary}. Theirs discards ${discards.theirs.summary}.`}
    </>
  );
}

/** Says how much of the file the choices decide. */
export function Reach({ file }: { file: ConflictFile }): VNode {
  const { decision, byLine, regions } = file;
  const open = regions.filter(({ chosen }) => chosen === null).length;
  const which =
    open > 0 && open < regions.length ? plural(open, "open region") : regions.length === 1 ? "region" : "regions";
  return (
    <p class="consequences reach">
      {!byLine || decision === "yours" || decision === "theirs" ? (
        <Losses file={file} />
      ) : regions.length > 0 ? (
        `“Keep yours” and “Take theirs” settle only the ${which} below. Both sides' other changes to this file are kept.`
      ) : (
        "Both sides changed this file, and no lines conflict. “Use merged” keeps the changes of both."
      )}
    </p>
  );
}
