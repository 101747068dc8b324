import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Output } from "../../api/operations.ts";
import { dateAndTime } from "../browser/wording.ts";
import type { Member, Space } from "../client/answers.ts";
import { call } from "../client/call.ts";
import { Command } from "../components/copy.tsx";
import { closeDialog, Dialog } from "../components/dialog.tsx";
import { Options } from "../components/fields.tsx";
import { useTask } from "../components/task.ts";
import { showToast } from "../components/toasts.tsx";

const GUESTS = [
  {
    value: "member",
    text: "A teammate",
    note: "Reads every session of the space, with its past files and conversations, and can save and drop in them.",
  },
  { value: "admin", text: "An admin", note: "Can also invite people, and revoke their devices." },
  { value: "own", text: "Another device of mine", note: "It joins under your name, with your role." },
] as const;

export function InviteDialog({ space, isAdmin }: { space: Space; isAdmin: boolean }): VNode {
  const options = GUESTS.filter(({ value }) => value === "own" || (isAdmin && !space.personal));
  const [guest, setGuest] = useState(options[0]?.value ?? "own");
  const [made, setMade] = useState<Output<"invite">>();
  const task = useTask({ inline: true });
  const invite = (): void =>
    task.run(async (how) =>
      setMade(await call("invite", { space: space.id, ownDevice: guest === "own", admin: guest === "admin" }, how)),
    );
  return (
    <Dialog
      title={`Invite to ${space.name}`}
      task={task}
      action={made ? undefined : { text: "Make an invite", run: invite }}
    >
      {made ? (
        <>
          <p>
            Run this on the new device. Send it privately: whoever has it can join, once, until{" "}
            {dateAndTime(made.expires)}.
          </p>
          <Command text={`waymark join ${made.code}`} />
          <p>It is not shown again. It holds no bucket credentials, so the new device needs its own.</p>
        </>
      ) : (
        <Options label="Who it is for" value={guest} options={options} onChange={setGuest} />
      )}
    </Dialog>
  );
}

export function RevokeDialog({ space, member }: { space: Space; member: Member }): VNode {
  const task = useTask({ inline: true });
  const revoke = (): void =>
    task.run(async (options) => {
      await call("revoke", { space: space.id, device: member.id }, options);
      closeDialog();
      showToast({ message: `Revoked ${member.name}` });
    });
  return (
    <Dialog title={`Revoke ${member.name}?`} task={task} action={{ text: "Revoke", tone: "rose", run: revoke }}>
      <p>
        This device of <strong>{member.user}</strong> will read nothing that is saved in <strong>{space.name}</strong>{" "}
        from now on, and open invites are cancelled. It keeps what it already has. This cannot be undone.
      </p>
    </Dialog>
  );
}
