import { short } from "../../text/short-id.ts";
import { changeLines, filesChanged, pointName, wipLine } from "../changes.ts";
import type { Commands } from "../command.ts";
import { pickSession } from "../picker.ts";
import { resumeLines } from "../resumption.ts";
import { ago, bold, columns } from "../text.ts";

const SITES = { existing: "", worktree: "the new git worktree ", clone: "the new repository ", directory: "" };

export const sessionCommands: Commands = (define, terminal) => {
  define({
    usage: "new [name]",
    group: "sessions",
    summary: "start a session",
    examples: ["new fix-login", "new spike --base develop --worktree ../spike"],
  })
    .option("--base <branch>", "the branch that the work is meant for")
    .option("--worktree <dir>", "start in a new git worktree, on a new branch at the base's tip")
    .option("--space <space>", "the space to keep it in")
    .action(async (name: string | undefined, options: { base?: string; worktree?: string; space?: string }) =>
      terminal.print(await terminal.call("new", { name, ...options }), (started) => [
        `Started the session ${bold(started.name)} in ${options.worktree ? SITES.worktree : ""}${started.path}`,
        started.anchor && `It builds on ${started.base ?? "the commit"} at ${short(started.anchor)}.`,
      ]),
    );

  define({
    usage: "sessions",
    group: "sessions",
    summary: "list the sessions of all your spaces",
    examples: ["sessions"],
  })
    .option("-a, --all", "add archived sessions")
    .action(async (options: { all?: boolean }) =>
      terminal.print(await terminal.call("sessions", options), (sessions) => {
        if (sessions.length === 0)
          return [
            `No sessions yet. \`waymark save\` starts one${options.all ? "" : ", and --all lists any that are archived"}.`,
          ];
        const rows = sessions.map(
          ({ id, name, project, space, author, updated, unsynced, archived, behindBase, paths }) => {
            const notes = [
              archived && "archived",
              unsynced && "unsynced",
              behindBase && "behind its base",
              ...paths.map((path) => `open in ${path}`),
            ]
              .filter(Boolean)
              .join(", ");
            return [short(id), name, project, space, author, ago(updated), notes];
          },
        );
        return columns([["ID", "NAME", "PROJECT", "SPACE", "BEGUN BY", "UPDATED", ""], ...rows]);
      }),
    );

  define({
    usage: "open [session] [dir]",
    group: "sessions",
    summary: "open a session in this clone or in a new directory; checks out a git branch",
    examples: ["open fix-login", "open fix-login ../review"],
  })
    .option("--at <ref>", "another checkpoint than the latest")
    .option("--force", "open in a directory that does not look like the project; its files are captured first")
    .action(
      async (
        session: string | undefined,
        directory: string | undefined,
        { at, force }: { at?: string; force?: boolean },
      ) =>
        terminal.print(
          await terminal.call("open", { session: session ?? (await pickSession(terminal)), directory, ref: at, force }),
          (opened) => [
            `Opened ${bold(opened.name)} at ${pointName(opened.checkpoint)} in ${SITES[opened.site]}${opened.path}, ${filesChanged(opened.changes)}`,
            changeLines(opened.changes),
            opened.branch && `Git is on the branch ${opened.branch}, at the session's anchor.`,
            wipLine(opened.wip),
            opened.resume && resumeLines(opened, opened.site === "existing"),
          ],
        ),
    );

  define({
    usage: "close",
    group: "sessions",
    summary: "stop following this workspace; its files and session stay",
    examples: ["close"],
  }).action(async () =>
    terminal.print(await terminal.call("close", {}), ({ session, path }) => [
      `No longer following ${path}. \`waymark open ${short(session)}\` opens its session again.`,
    ]),
  );
};
