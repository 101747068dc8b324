import { ArrowDownToLine } from "lucide";
import type { VNode } from "preact";
import { Button } from "../parts/button.tsx";
import { Notice, Problem } from "../parts/states.tsx";
import type { View } from "../route.ts";
import { useSession } from "./context.ts";
import { Proposals } from "./proposals.tsx";

/** What the person should know of the session, whichever view they are in. */
export function Notices({ view }: { view: View }): VNode {
  const { status, selected, go } = useSession();
  const [problem] = status?.sync.problems ?? [];
  const newer = view === "history" && status?.newer?.id !== selected && status?.newer;
  return (
    <>
      {problem && <Problem tone="amber" error={{ ...problem, message: `sync is paused: ${problem.message}` }} />}
      <Proposals />
      {newer && (
        <Notice
          tone="accent"
          icon={ArrowDownToLine}
          action={<Button onClick={() => go("history", { at: newer.id })}>Show</Button>}
        >
          {newer.author} saved <strong>{newer.title}</strong> on {newer.device}.
        </Notice>
      )}
    </>
  );
}
