import type { Output } from "../../../api/operations.ts";
import { formatBytes } from "../../../text/sizes.ts";
import type { DefineCommand } from "../../program/command.ts";
import { phraseLines } from "../../terminal/phrase.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { plural } from "../../terminal/text.ts";

type Page = NonNullable<Output<"exportSession">["page"]>;

const MOST_NAMED = 20;
const REASONS: Record<Page["leftOut"][number]["reason"], string> = {
  secret: "it looks like a secret",
  filter: "its git filter may be meant to encrypt it",
  held: "it was kept from the team",
  large: "it is over 2 MiB",
};

function pageLines({ checkpoints, files, conversations, recording, leftOut }: Page): Lines {
  return [
    "",
    "The page holds:",
    `  the timeline of ${plural(checkpoints, "checkpoint")}, with titles, authors and hand-off notes`,
    `  the diffs of ${plural(files, "changed file")}`,
    ...(conversations > 0
      ? [`  ${plural(conversations, "conversation")}, with thinking, tool calls and what commands printed`]
      : []),
    ...(recording ? ["  the recording, with all that the terminal showed"] : []),
    "It holds no key of the space, capture, unsaved or dropped work, and no file that the session left untouched.",
    ...leftOut.slice(0, MOST_NAMED).map(({ path, reason }) => `Left out ${path}: ${REASONS[reason]}.`),
    ...(leftOut.length > MOST_NAMED ? [`Left out ${plural(leftOut.length - MOST_NAMED, "more file")}.`] : []),
    ...(conversations > 0 || recording
      ? ["An agent or a command may have quoted any file, so read the page before you send it."]
      : []),
    "",
    "Open it in a browser, from disk or any static host. With #PHRASE after its address it opens without asking.",
    "Whoever can change the page can change its code, and so take the phrase. Keep it where only people you trust can write.",
  ];
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "export <session> <file>",
    group: "upkeep",
    summary: "write a session to one encrypted file",
    examples: ["export login-fix login-fix.waymark", "export login-fix login-fix.html --html"],
  })
    .option("--html", "write a read-only page that opens in a browser, without Waymark; it holds up to 64 MiB")
    .action(async (session: string, file: string, { html }: { html?: boolean }) =>
      terminal.print(await terminal.call("exportSession", { session, file, html }), ({ path, bytes, phrase, page }) => [
        `Wrote ${path} (${formatBytes(bytes)}). This phrase is its only key, and is shown only now:`,
        "",
        phraseLines(phrase),
        ...(page ? pageLines(page) : []),
      ]),
    );
};
