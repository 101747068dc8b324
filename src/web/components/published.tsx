import { TriangleAlert, Upload } from "lucide";
import type { VNode } from "preact";
import { Badge } from "./text.tsx";

/** Marks what was pushed. It is out of date once the session has moved that work to another base. */
export function PublishedBadge({ outOfDate, brief }: { outOfDate: boolean | undefined; brief?: boolean }): VNode {
  return (
    <Badge tone={outOfDate ? "amber" : "green"} icon={outOfDate ? TriangleAlert : Upload}>
      {outOfDate ? (brief ? "Out of date" : "Published, out of date") : "Published"}
    </Badge>
  );
}
