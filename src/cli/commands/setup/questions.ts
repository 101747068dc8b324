import { join } from "node:path";
import { userFolder } from "../../../api/home.ts";
import type { Output } from "../../../api/operations.ts";
import { type Lines, type Terminal, textOf } from "../../terminal/terminal.ts";
import { inert } from "../../terminal/text.ts";

/** The fields of a request that say where the work is kept. With neither, it stays on this machine. */
export interface StoreAnswer {
  store?: string;
  join?: string;
}

const STORE_QUESTION = [
  "Where should your work be kept, so that your other machines can get it?",
  "  an empty private git repository   git@github.com:you/waymark-store.git",
  "  an S3 bucket                      s3://my-bucket/waymark",
  "  a folder that they all reach      /mnt/nas/waymark",
  "If another machine is set up already, paste the code that `waymark invite` prints there.",
];

/** Writes to stderr, where the questions are, so that stdout holds only the result. The lines must be inert. */
export const say = (lines: Lines): void => void process.stderr.write(textOf(lines));

export async function confirm(terminal: Terminal, question: string, usual: boolean): Promise<boolean> {
  for (;;) {
    const answer = (await terminal.ask(`${inert(question)} ${usual ? "[Y/n]" : "[y/N]"} `)).trim();
    if (answer === "") return usual;
    if (/^(y|yes|n|no)$/i.test(answer)) return /^y/i.test(answer);
  }
}

export async function askForStore(terminal: Terminal): Promise<StoreAnswer> {
  say(STORE_QUESTION);
  for (;;) {
    const answer = (await terminal.ask("Store or code (Enter for none): ")).trim().replace(/^(["'])(.*)\1$/, "$2");
    if (answer === "") return {};
    // The code may come with the command that `waymark invite` prints it in.
    const [, code] = /^(?:waymark .*?)?(wm\d+_.*)$/.exec(answer) ?? [];
    if (code) return { join: code };
    if (/^~(\/|$)/.test(answer)) return { store: join(userFolder(process.env), answer.slice(1)) };
    // A bare word, such as "yes", would otherwise become a folder in the current directory.
    if (/^\.{0,2}\/|:/.test(answer)) return { store: answer };
    say(["That is no store's address and no code. Begin a folder's path with /, ./ or ~/."]);
  }
}

/**
 * Asks whether the project here is a team's, for each team in turn. Returns the space to tie it to, or undefined if
 * there is nothing to ask.
 */
export async function askForTie(terminal: Terminal, { project, spaces }: Output<"setup">): Promise<string | undefined> {
  const teams = spaces.filter(({ personal }) => !personal);
  if (!project || project.space !== null || teams.length === 0) return undefined;
  for (const { name, readers } of teams) {
    say([inert(`New sessions of ${project.root}, with their conversations, can go to ${readers}.`)]);
    if (await confirm(terminal, "Share this project? No keeps it in your personal space.", false)) return name;
  }
  return "personal";
}
