import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { ago, columns, plural } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "sessions",
    group: "sessions",
    summary: "list the sessions of all your spaces",
    examples: ["sessions"],
  })
    .option("-a, --all", "add archived and imported sessions, and those that hooks began and nobody saved")
    .action(async (options: { all?: boolean }) =>
      terminal.print(await terminal.call("sessions", options), (all) => {
        const sessions = all.filter(({ imported }) => options.all || !imported);
        const folded = all.length - sessions.length;
        const more =
          folded > 0 &&
          `${plural(folded, "session")} of imported conversations: --all lists them, and \`waymark search\` looks in them.`;
        if (sessions.length === 0)
          return [
            `No sessions yet. \`waymark save\` starts one${options.all ? "" : ", and --all lists any that are archived"}.`,
            more,
          ];
        const rows = sessions.map(
          ({
            id,
            name,
            project,
            space,
            author,
            updated,
            unsynced,
            archived,
            provisional,
            imported,
            behindBase,
            merged,
            branch,
            paths,
          }) => {
            const notes = [
              archived && "archived",
              provisional && "never saved",
              imported && "imported, no files",
              merged && "merged",
              unsynced && "unsynced",
              behindBase && "behind its base",
              ...paths.map((path) => `open in ${path}`),
            ]
              .filter(Boolean)
              .join(", ");
            return [short(id), name, project, branch ?? "", space, author, ago(updated), notes];
          },
        );
        return [columns([["ID", "NAME", "PROJECT", "BRANCH", "SPACE", "BEGUN BY", "UPDATED", ""], ...rows]), more];
      }),
    );
};
