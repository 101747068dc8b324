import { CircleAlert, CloudOff, type IconNode, LoaderCircle, RotateCw } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import type { Failure } from "../../api/fields/operation.ts";
import type { Query } from "../client/queries.ts";
import { Button } from "./button.tsx";
import { Icon } from "./icon.tsx";
import { Sentence, type Tone } from "./text.tsx";

export function Empty(props: { icon: IconNode; title: ComponentChildren; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <span class="emblem">
        <Icon of={props.icon} />
      </span>
      <h2>{props.title}</h2>
      {props.children}
    </div>
  );
}

export function Loading({ what }: { what: string }): VNode {
  return (
    <div class="loading" role="status">
      <Icon of={LoaderCircle} class="spin" />
      Loading {what}…
    </div>
  );
}

const isOffline = ({ code }: Failure): boolean => code === "offline" || code === "store-unreachable";

/** The placeholder for a query with no answer: it is loading, the daemon is unreachable, or it failed. */
export function Unanswered({ query: { error, retry }, what }: { query: Query<unknown>; what: string }): VNode {
  if (!error) return <Loading what={what} />;
  return (
    <div class="fill" role="alert">
      <Empty
        icon={isOffline(error) ? CloudOff : CircleAlert}
        title={isOffline(error) ? "Offline" : `Could not load ${what}`}
      >
        <p>
          <Sentence text={error.message} />. <Sentence text={error.hint} />.
        </p>
        <Button icon={RotateCw} onClick={retry}>
          Try again
        </Button>
      </Empty>
    </div>
  );
}

interface NoticeProps {
  tone: Tone;
  icon: IconNode;
  action?: ComponentChildren;
  children: ComponentChildren;
}

export function Notice({ tone, icon, action, children }: NoticeProps): VNode {
  return (
    <div class={`notice ${tone}`} role={tone === "rose" ? "alert" : "status"}>
      <Icon of={icon} />
      <p>{children}</p>
      {action}
    </div>
  );
}

export function Problem({ error, tone = "rose" }: { error: Failure; tone?: Tone }): VNode {
  return (
    <Notice tone={tone} icon={isOffline(error) ? CloudOff : CircleAlert}>
      <strong>
        <Sentence text={error.message} />.
      </strong>{" "}
      <Sentence text={error.hint} />.
    </Notice>
  );
}
