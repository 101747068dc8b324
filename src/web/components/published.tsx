import { TriangleAlert, Upload } from "lucide";
import type { VNode } from "preact";
import { Badge } from "./text.tsx";

/** Marks what was pushed. It is out of date once the session has moved that work to another base. */
export function PublishedBadge({ outOfDate }: { outOfDate: boolean | undefined }): VNode {
  return (
    <Badge tone={outOfDate ? "amber" : "green"} icon={outOfDate ? TriangleAlert : Upload}>
      {outOfDate ? "Published, out of date" : "Published"}
    </Badge>
  );
}
