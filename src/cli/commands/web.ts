import { openInBrowser } from "../browser.ts";
import { type Commands, SESSION_OPTION } from "../command.ts";

export const webCommands: Commands = (define, terminal) => {
  define({
    usage: "ui",
    group: "timeline",
    summary: "open the web app",
    examples: ["ui", "ui --session fix-login", "ui --print"],
  })
    .option("--print", "print the link, and open no browser")
    .option(...SESSION_OPTION)
    .action(async ({ print, session }: { print?: boolean; session?: string }) => {
      const link = await terminal.call("ui", { session });
      // The link is good once, so a script that asks for it must not lose it to a browser.
      const opened = !print && !terminal.json && (await openInBrowser(link.url));
      terminal.print(link, ({ url }) => [
        !print && (opened ? "Opened Waymark in your browser. If it did not appear, use this link:" : "Open this link:"),
        url,
        !print && "It signs one browser in, within 15 minutes.",
      ]);
    });
};
