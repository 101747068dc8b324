import { Users } from "lucide";
import type { VNode } from "preact";
import { useQuery } from "../client/queries.ts";
import { Notice } from "../components/states.tsx";
import { useSession } from "./context.ts";

/** In a team space, says that its members get what a dialog is about to do. `will` goes on from "Everyone in NAME". */
export function Audience({ will }: { will: string }): VNode | null {
  const { summary } = useSession();
  const space = useQuery("spaces", {}, ["sessions", "sync"]).data?.find(({ id }) => id === summary.spaceId);
  if (!space || space.personal) return null;
  return (
    <Notice tone="accent" icon={Users}>
      Everyone in <strong>{space.name}</strong> will {will}.
    </Notice>
  );
}
