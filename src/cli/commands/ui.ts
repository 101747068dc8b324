import type { DefineCommand } from "../program/command.ts";
import { SESSION_OPTION } from "../program/options.ts";
import { openInBrowser } from "../terminal/browser.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "ui",
    group: "timeline",
    summary: "open the web app",
    examples: ["ui", "ui --session fix-login", "ui --session https://github.com/acme/shop/pull/7", "ui --print"],
  })
    .option("--print", "print the link, and open no browser")
    .option(...SESSION_OPTION)
    .action(async ({ print, session }: { print?: boolean; session?: string }) => {
      const link = await terminal.call("ui", { session });
      // The link works only once, so open no browser when a script asks for it.
      const opened = !print && !terminal.json && (await openInBrowser(link.url));
      terminal.print(link, ({ url }) => [
        !print && (opened ? "Opened Waymark in your browser. If it did not appear, use this link:" : "Open this link:"),
        url,
        !print && "It signs one browser in, within 15 minutes.",
      ]);
    });
};
