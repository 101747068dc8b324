import type { Details } from "../../api/operations/reading.ts";
import { short } from "../../text/short-id.ts";
import type { Lines } from "../terminal/terminal.ts";
import { bold, dim, yellow } from "../terminal/text.ts";
import { statLines } from "./patch.ts";

/** Describes all that a commit, a branch or a pull request holds, above its last checkpoint. */
export function wholeLines({ links, published, files }: NonNullable<Details["whole"]>): Lines {
  return [
    links,
    published &&
      `Published to ${published.branch} as ${yellow(short(published.commit))}${published.outOfDate ? ", which is out of date" : ""}`,
    bold("All of its changes against the base:"),
    files.length > 0 ? statLines(files) : "  none",
    dim("With the same --session, `waymark diff` prints them, and `waymark ui` shows the prompt behind each line."),
    "",
    bold("Its last checkpoint:"),
  ];
}
