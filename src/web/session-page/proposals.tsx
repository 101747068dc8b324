import { Bot, Sparkles } from "lucide";
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Proposal } from "../../api/operations/proposals.ts";
import { firstFew, plural } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { closeDialog, Dialog, openDialog } from "../components/dialog.tsx";
import { Notice } from "../components/states.tsx";
import { useTask } from "../components/task.ts";
import { Badge } from "../components/text.tsx";
import { showToast } from "../components/toasts.tsx";
import { useSession } from "../session/context.ts";
import { type Draft, DraftFields } from "../session/draft.tsx";

/** The proposals whose dialog has been offered already. Each opens by itself only once. */
const offered = new Set<string>();

function ProposalComposer({ proposal }: { proposal: Proposal }): VNode {
  const { locator, select } = useSession();
  const { id, title, description, proposedBy, changes, sharedWith, secrets } = proposal;
  const [draft, setDraft] = useState<Draft>({ title, description });
  const task = useTask({ inline: true });
  const accept = (): void =>
    task.run(async (options) => {
      const saved = await call("acceptProposal", { ...locator, id, ...draft }, options);
      closeDialog();
      select(saved.id);
      showToast({ message: `Saved “${saved.title}”` });
    });
  const decline = (): void =>
    task.run(async (options) => {
      await call("declineProposal", { ...locator, id }, options);
      closeDialog();
      showToast({ message: "Declined the proposal", hint: "Your files are as they were." });
    });
  const heading = (
    <>
      Save a checkpoint
      <Badge tone="violet" icon={Bot}>
        Filled in by {proposedBy}
      </Badge>
    </>
  );

  return (
    <Dialog
      title={heading}
      task={task}
      aside={
        <Button class="danger" onClick={decline}>
          Decline
        </Button>
      }
      action={{ text: "Save", run: accept, disabled: !draft.title.trim() }}
    >
      <p>
        {plural(changes.length, "changed file")}
        {changes.length > 0 && ` (${firstFew(changes.map(({ path }) => path))})`}, as they were when the agent proposed
        this.{sharedWith && ` Everyone in ${sharedWith} will see it.`}
        {secrets.length > 0 && ` It holds what looks like a secret: ${firstFew(secrets)}.`}
      </p>
      <DraftFields draft={draft} onChange={setDraft} />
    </Dialog>
  );
}

export function Proposals(): VNode | null {
  const { locator, topics } = useSession();
  const waiting = useQuery("proposals", locator, topics).data ?? [];
  const review = (proposal: Proposal): void => openDialog(<ProposalComposer key={proposal.id} proposal={proposal} />);
  const fresh = waiting.find(({ id }) => !offered.has(id));
  useEffect(() => {
    if (!fresh) return;
    for (const { id } of waiting) offered.add(id);
    // Open no dialog while the user is typing or in another one: their next Enter would accept the proposal. So might one
    // meant for a button or the graph, and a proposal that goes to a team therefore waits for Review if any has the keys.
    const busy = `dialog[open], input:focus, textarea:focus${fresh.sharedWith ? ", :focus-visible" : ""}`;
    if (!document.querySelector(busy)) review(fresh);
  }, [fresh?.id]);
  const [first] = waiting;
  if (!first) return null;
  return (
    <Notice tone="violet" icon={Sparkles} action={<Button onClick={() => review(first)}>Review</Button>}>
      {first.proposedBy} proposes a checkpoint: <strong>{first.title}</strong>
      {waiting.length > 1 && `, and ${waiting.length - 1} more`}
    </Notice>
  );
}
