import { Anchor } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { short } from "../../text/short-id.ts";
import { plural } from "../browser/wording.ts";
import { call } from "../client/call.ts";
import { useQuery } from "../client/queries.ts";
import { closeDialog, Dialog } from "../components/dialog.tsx";
import { Options } from "../components/fields.tsx";
import { Loading, Problem } from "../components/states.tsx";
import { useTask } from "../components/task.ts";
import { Badge, When } from "../components/text.tsx";
import { showToast } from "../components/toasts.tsx";
import { Audience } from "../session/audience.tsx";
import { useSession } from "../session/context.ts";

export function AnchorPicker({ cwd }: { cwd: string }): VNode {
  const { topics } = useSession();
  const { data: candidates, error } = useQuery("anchorCandidates", { cwd }, topics);
  const [picked, setPicked] = useState<string>();
  const task = useTask({ inline: true });
  const chosen = candidates?.find(({ commit }) => commit === picked) ?? candidates?.[0];
  const set = (): void =>
    task.run(async (options) => {
      const { changed } = await call("setAnchor", { cwd, commit: chosen?.commit ?? "" }, options);
      closeDialog();
      showToast({
        message: "The anchor is set",
        hint: `${plural(changed, "file")} now ${changed === 1 ? "shows" : "show"} as changed.`,
      });
    });
  const options = candidates?.map(({ commit, subject, author, time, changed, current }, at) => ({
    value: commit,
    text: subject,
    note: (
      <>
        <code>{short(commit)}</code> · {author} · <When time={time} />
      </>
    ),
    end: (
      <span class="badges">
        {current && <Badge>Current</Badge>}
        <Badge tone={at === 0 ? "green" : undefined}>{plural(changed, "file")} changed</Badge>
      </span>
    ),
  }));
  return (
    <Dialog
      wide
      title="Choose the anchor"
      task={task}
      action={{ text: "Set the anchor", icon: Anchor, run: set, disabled: !chosen || chosen.current }}
    >
      <p>
        The commit that this session builds on, on every device. The best match comes first. Your files and checkpoints
        stay as they are, so whatever differs from that commit counts as the session's work when you publish.
      </p>
      {error ? (
        <Problem error={error} />
      ) : !options ? (
        <Loading what="the commits" />
      ) : chosen ? (
        <Options label="Commits of the base" value={chosen.commit} options={options} onChange={setPicked} />
      ) : (
        <p>The base branch has no commits.</p>
      )}
      <Audience will="get this anchor, and see their diffs and publish against it" />
    </Dialog>
  );
}
