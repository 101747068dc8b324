import { Cloud, HardDrive, KeyRound, Laptop, MonitorSmartphone, RefreshCw, Ticket, UserPlus } from "lucide";
import type { VNode } from "preact";
import type { Output } from "../../api/operations.ts";
import { capitalise } from "../browser/wording.ts";
import type { Member, Space } from "../client/answers.ts";
import { call } from "../client/call.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { Command } from "../components/copy.tsx";
import { openDialog } from "../components/dialog.tsx";
import { Icon } from "../components/icon.tsx";
import { PageHead } from "../components/page-head.tsx";
import { Empty, Notice, Problem, Unanswered } from "../components/states.tsx";
import { useTask } from "../components/task.ts";
import { Badge, useNow, When } from "../components/text.tsx";
import { InviteDialog, RevokeDialog } from "./dialogs.tsx";

function MemberRow({ space, member, mayRevoke }: { space: Space; member: Member; mayRevoke: boolean }): VNode {
  const { name, user, kind, role, joined, current, revoked } = member;
  return (
    <li>
      <span class="emblem">
        <Icon of={kind === "recovery" ? KeyRound : Laptop} />
      </span>
      <span class="grow">
        <span class="named">
          <strong>{kind === "recovery" ? "Recovery phrase" : name}</strong>
          {revoked ? <Badge tone="rose">Revoked</Badge> : !space.personal && <Badge>{capitalise(role)}</Badge>}
          {current && <Badge tone="accent">This device</Badge>}
        </span>
        <small>
          {user} · {kind === "recovery" ? "made" : "joined"} <When time={joined} />
        </small>
      </span>
      {mayRevoke && !current && !revoked && kind === "device" && (
        <Button label={`Revoke ${name}`} onClick={() => openDialog(<RevokeDialog space={space} member={member} />)}>
          Revoke
        </Button>
      )}
    </li>
  );
}

function InviteRow({ invite }: { invite: Output<"invites">[number] }): VNode {
  const { by, role, ownDevice, expires } = invite;
  const now = useNow();
  const state = invite.state === "open" && Date.parse(expires) <= now ? "expired" : invite.state;
  return (
    <li>
      <span class="emblem">
        <Icon of={Ticket} />
      </span>
      <span class="grow">
        <strong>{ownDevice ? `For another device of ${by}'s` : `For a new ${role}`}</strong>
        <small>
          Made by {by}
          {state === "open" && " · expires "}
          {state === "open" && <When time={expires} />}
        </small>
      </span>
      <Badge tone={state === "open" ? "green" : undefined}>{capitalise(state)}</Badge>
    </li>
  );
}

function SpaceCard({ space }: { space: Space }): VNode {
  const members = useQuery("devices", { space: space.id, all: true }, ["members"]);
  const invites = useQuery("invites", { space: space.id }, ["members"]).data ?? [];
  const self = members.data?.find(({ current }) => current);
  const isAdmin = self?.role === "admin";
  return (
    <section class="card" aria-label={space.name}>
      <div class="panel-head">
        <div class="grow">
          <div class="heading">
            <h2>{space.name}</h2>
            <Badge>{space.personal ? "Personal space" : "Team space"}</Badge>
          </div>
          <div class="facts">
            <span class="where">
              <Icon of={space.localOnly ? HardDrive : Cloud} />
              <span>{space.localOnly ? "A folder on this device" : space.store}</span>
            </span>
            {space.lastSynced && !space.localOnly && (
              <span>
                {space.problems.length === 0 ? (
                  "In sync"
                ) : (
                  <>
                    Last synced <When time={space.lastSynced} />
                  </>
                )}
              </span>
            )}
          </div>
        </div>
        {self && !self.revoked && !space.localOnly && (
          <Button icon={UserPlus} onClick={() => openDialog(<InviteDialog space={space} isAdmin={isAdmin} />)}>
            Invite
          </Button>
        )}
      </div>
      {space.problems.map((problem) => (
        <Problem key={problem.message} tone="amber" error={problem} />
      ))}
      {space.localOnly && (
        <Notice tone="accent" icon={Cloud}>
          To reach other devices, put this space in a bucket or a shared folder: <code>waymark init --store URL</code>
        </Notice>
      )}
      <h3>Members</h3>
      {members.data ? (
        <ul class="listing">
          {members.data.map((member) => (
            <MemberRow
              key={member.id}
              space={space}
              member={member}
              mayRevoke={isAdmin || member.user === self?.user}
            />
          ))}
        </ul>
      ) : (
        <Unanswered query={members} what="the members" />
      )}
      {invites.length > 0 && (
        <>
          <h3>Invites</h3>
          <ul class="listing">
            {invites.map((invite) => (
              <InviteRow key={invite.id} invite={invite} />
            ))}
          </ul>
        </>
      )}
    </section>
  );
}

export function Devices(): VNode {
  const spaces = useQuery("spaces", {}, ["sessions", "sync"]);
  const syncing = useTask();
  return (
    <>
      <PageHead title="Devices" facts={<span class="clip">Who can read each space</span>}>
        {!!spaces.data?.length && (
          <Button
            icon={RefreshCw}
            busy={syncing.busy}
            onClick={() => syncing.run((options) => call("sync", {}, options))}
          >
            Sync now
          </Button>
        )}
      </PageHead>
      {!spaces.data ? (
        <Unanswered query={spaces} what="the spaces" />
      ) : spaces.data.length === 0 ? (
        <Empty icon={MonitorSmartphone} title="This device is in no space yet">
          <p>Your first save makes your personal space. To enter someone else's, use their invite:</p>
          <Command text="waymark join CODE" />
        </Empty>
      ) : (
        <div class="scroller sheet">
          <div class="measure">
            {spaces.data.map((space) => (
              <SpaceCard key={space.id} space={space} />
            ))}
          </div>
        </div>
      )}
    </>
  );
}
