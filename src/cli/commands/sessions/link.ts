import type { DefineCommand } from "../../program/command.ts";
import { SESSION_OPTION } from "../../program/options.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "link [url]",
    group: "sessions",
    summary: "tie the session to an issue's URL, so that `open URL` finds it",
    examples: ["link https://github.com/acme/shop/issues/42", "link"],
  })
    .option(...SESSION_OPTION)
    .action(async (url: string | undefined, { session }: { session?: string }) =>
      terminal.print(await terminal.call("link", { url, session }), ({ links }) =>
        links.length === 0
          ? ["No URL leads to this session. `waymark link URL` adds one."]
          : ["`waymark open` finds this session by:", links.map((link) => `  ${link}`)],
      ),
    );
};
