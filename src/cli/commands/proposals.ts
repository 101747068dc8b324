import { Argument } from "commander";
import type { Proposal } from "../../api/operations/proposals.ts";
import type { Output } from "../../api/operations.ts";
import { short } from "../../text/short-id.ts";
import { repeated } from "../program/arguments.ts";
import type { DefineCommand } from "../program/command.ts";
import { SESSION_OPTION } from "../program/options.ts";
import { type Lines, type Terminal, usage } from "../terminal/terminal.ts";
import { ago, bold, dim, green, yellow } from "../terminal/text.ts";
import { changeLines, filesChanged } from "../views/changes.ts";
import { printPatch } from "../views/patch.ts";

interface ProposalOptions {
  title?: string;
  description?: string;
  label?: string[];
  all?: boolean;
  session?: string;
}

const NONE_WAITING = "No proposals are waiting.";

function proposalLines({
  id,
  title,
  description,
  labels,
  proposedBy,
  time,
  changes,
  sharedWith,
  secrets,
}: Proposal): Lines {
  return [
    `${yellow(short(id))}  ${bold(title)}${labels.length > 0 ? green(`  (${labels.join(", ")})`) : ""}`,
    dim(`  filled in by ${proposedBy}, ${ago(time)}; ${filesChanged(changes)}`),
    sharedWith && dim(`  once it is accepted, everyone in the team space "${sharedWith}" can see it`),
    secrets.map((path) => yellow(`  ${path} looks like a secret`)),
    description !== "" && description.replace(/^/gm, "    "),
    changeLines(changes, 10),
  ];
}

const acceptedLine = ({ id, title }: Output<"acceptProposal">): string => `Saved ${yellow(short(id))} ${title}`;
const declinedLine = ({ capture, title }: Output<"declineProposal">): string =>
  `Declined ${title}; for now \`waymark restore ${short(capture)}\` still brings its files back`;

/**
 * Asks the person about each proposal. It reads the list again each time, because accepting one changes the later ones.
 */
async function review(terminal: Terminal, session: string | undefined): Promise<void> {
  const passed = new Set<string>();
  for (;;) {
    const proposal = (await terminal.call("proposals", { session })).find(({ id }) => !passed.has(id));
    if (!proposal) return terminal.print(passed.size, (count) => [count === 0 && NONE_WAITING]);
    const { id } = proposal;
    terminal.print(proposal, proposalLines);
    const answer = (await terminal.ask("[a]ccept, [e]dit and accept, [d]ecline, [p]atch, [s]kip? "))
      .trim()
      .toLowerCase();
    if (answer.startsWith("p")) {
      printPatch(terminal, await terminal.call("show", { ref: id, patch: true, session }));
      continue;
    }
    passed.add(id);
    if (answer.startsWith("d"))
      terminal.print(await terminal.call("declineProposal", { id, session }), (done) => [declinedLine(done)]);
    if (!/^[ae]/.test(answer)) continue;
    const edited = async (field: string): Promise<string | undefined> =>
      (answer.startsWith("e") && (await terminal.ask(`${field} (Enter keeps it): `)).trim()) || undefined;
    const edits = { title: await edited("Title"), description: await edited("Description") };
    terminal.print(await terminal.call("acceptProposal", { id, session, ...edits }), (done) => [acceptedLine(done)]);
  }
}

/** Returns the ids to decide: the one that was named, all with `--all`, or else the only one that is waiting. */
async function chosen(
  terminal: Terminal,
  id: string | undefined,
  { all, session }: ProposalOptions,
): Promise<string[]> {
  if (id !== undefined && all) throw usage("an id and --all were both given", "give one or the other");
  if (id !== undefined) return [id];
  const waiting = await terminal.call("proposals", { session });
  if (all || waiting.length === 1) return waiting.map((proposal) => proposal.id);
  throw usage(`${waiting.length} proposals are waiting`, "see `waymark proposals list`, and give an id or --all");
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "proposals",
    group: "agents",
    summary: "review the checkpoints that an agent proposed",
    examples: ["proposals", 'proposals accept 3fa9 --title "Parser handles comments"', "proposals decline --all"],
  })
    .addArgument(new Argument("[action]").choices(["list", "accept", "decline"]))
    .argument("[proposal]")
    .usage("[options] [list | accept [id] | decline [id]]")
    .option("-t, --title <title>", "accept it under this title")
    .option("-d, --description <text>", "accept it with this description")
    .option("-l, --label <label>", "accept it with this label in place of the agent's; may be repeated", repeated)
    .option("--all", "accept or decline all that are waiting")
    .option(...SESSION_OPTION)
    .action(async (action: string | undefined, id: string | undefined, options: ProposalOptions) => {
      const { title, description, label: labels, all, session } = options;
      if ([title, description, labels].some((given) => given !== undefined) && (action !== "accept" || all))
        throw usage("edits go with accepting one proposal", "run `waymark proposals accept ID --title …`");
      if (action === "accept" || action === "decline") {
        const done = [];
        for (const one of await chosen(terminal, id, options)) {
          done.push(
            action === "accept"
              ? await terminal.call("acceptProposal", { id: one, session, title, description, labels })
              : await terminal.call("declineProposal", { id: one, session }),
          );
        }
        return terminal.print(all ? done : done[0], (shown) => [
          [shown ?? []].flat().map((one) => ("capture" in one ? declinedLine(one) : acceptedLine(one))),
          done.length === 0 && NONE_WAITING,
        ]);
      }
      if (action === undefined && terminal.interactive && !terminal.json) return review(terminal, session);
      terminal.print(await terminal.call("proposals", { session }), (waiting) => [
        waiting.map(proposalLines),
        waiting.length === 0 ? NONE_WAITING : dim("Decide with `waymark proposals accept|decline ID`."),
      ]);
    });
};
