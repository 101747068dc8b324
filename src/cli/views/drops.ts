import type { Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import { ago } from "../terminal/text.ts";

const MOST_LISTED = 50;

/** Lists the checkpoints that a drop removes, or that taking it back restores. */
export function droppedLines(dropped: Output<"dropPreview">["dropped"]): string[] {
  return [
    ...dropped
      .slice(0, MOST_LISTED)
      .map(
        ({ id, title, author, time, publishedTo }) =>
          `  ${short(id)}  ${title}  (${author}, ${ago(time)}${publishedTo ? `, published to ${publishedTo}` : ""})`,
      ),
    ...(dropped.length > MOST_LISTED ? [`  … and ${dropped.length - MOST_LISTED} more`] : []),
  ];
}
