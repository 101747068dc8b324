import { Option } from "commander";
import type { Input, Output } from "../../api/operations.ts";
import { AGENT_NAMES } from "../../api/protocol.ts";
import { codeOf, messageOf, WaymarkError } from "../../domain/errors.ts";
import type { DefineCommand } from "../program/command.ts";
import { type Lines, type Terminal, textOf, usage } from "../terminal/terminal.ts";
import { bold, inert, inertCopy } from "../terminal/text.ts";
import { filesChanged, pointName, wipLine } from "../views/changes.ts";
import { commandLine } from "../views/resumption.ts";
import { APPROVE_OPTION, requireApproval } from "./agent/approval.ts";
import { launch } from "./agent/launch.ts";
import { pickWork } from "./checkpoints/picker.ts";

type Request = Input<"continue">;
type Continued = Output<"continue">;

interface Options extends Pick<Request, "agent" | "take" | "at" | "id" | "brief"> {
  print?: boolean;
  yes?: boolean;
}

const sentence = (error: unknown): string =>
  `${inert(messageOf(error)).replace(/^[a-z]/, (first) => first.toUpperCase())}.`;

async function askWhichWork(terminal: Terminal, request: Request, error: unknown): Promise<Request["take"]> {
  const choices = await terminal.call("continueChoices", { session: request.session });
  if (choices.length === 0) return undefined;
  const lines = choices.map(({ take, description }, at) => `  ${at + 1}. ${take.padEnd(5)}  ${inert(description)}`);
  process.stderr.write(textOf([sentence(error), lines]));
  const answer = (await terminal.ask(`Which? [1-${choices.length}, or Enter to stop] `)).trim().toLowerCase();
  const chosen = choices.find(({ take }, at) => answer === take || answer === String(at + 1));
  if (chosen) return chosen.take;
  throw new WaymarkError("cancelled", "nothing was changed", "run it again, and give one of the numbers");
}

/** Sends the request. In a terminal it asks what the daemon could not decide, and sends it again with the answer. */
async function askingToChoose(terminal: Terminal, request: Request): Promise<Continued> {
  try {
    return await terminal.call("continue", request);
  } catch (error) {
    if (!terminal.interactive) throw error;
    if (codeOf(error) === "both-moved-on")
      return askingToChoose(terminal, { ...request, take: await askWhichWork(terminal, request, error) });
    const isUnnamed = codeOf(error) === "session-needed" && request.session === undefined;
    const session = isUnnamed ? await pickWork(terminal, `${sentence(error)} Continue which work?`) : null;
    if (session === null) throw error;
    return askingToChoose(terminal, { ...request, session });
  }
}

function arrivalLines({ name, checkpoint, path, from, changes, wip, command }: Continued): Lines {
  const brought =
    from === null && changes.length === 0 ? "" : `${from ? `, from ${from}` : ""}, ${filesChanged(changes)}`;
  return [
    `Continuing ${bold(name)} at ${pointName(checkpoint)} in ${path}${brought}`,
    wipLine(wip),
    command.length === 0 &&
      "No agent was started, since this work names none. To start one, run `waymark continue --agent AGENT`.",
  ];
}

/** Splits the operands into the session and the agent's arguments. Commander drops the `--` between them. */
function splitOperands(operands: string[]): Pick<Request, "session" | "args"> {
  const dashes = process.argv.indexOf("--");
  const args = dashes < 0 ? [] : process.argv.slice(dashes + 1);
  const [session, extra] = operands.slice(0, operands.length - args.length);
  if (extra === undefined) return { session, args };
  throw usage(`there is more than one session: ${session}, ${extra}`, "put the agent's arguments after --");
}

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "continue [session] [args...]",
    group: "agents",
    summary: "sync, go to your newest work on this project from any machine, and start its agent",
    examples: ["continue", "continue fix-login --agent codex", "continue -- --model opus"],
  })
    .usage("[options] [session] [-- args...]")
    .option("--agent <agent>", `${AGENT_NAMES.slice(0, -1).join(", ")} or ${AGENT_NAMES.at(-1)}`)
    .addOption(
      new Option("--take <work>", "whose work to go on with, if both machines have moved on").choices([
        "here",
        "other",
        "both",
      ]),
    )
    .option("--brief", "start a new conversation from the hand-off brief, without the earlier turns")
    .option("--at <ref>", "that checkpoint of the session, and not the newest work")
    .option("--id <id>", "that conversation, and not the current one")
    .option("--print", "go there, and only print the command, as --json does")
    .option(...APPROVE_OPTION)
    .action(async (first: string | undefined, rest: string[], { print, yes, ...options }: Options) => {
      const operands = splitOperands(first === undefined ? [] : [first, ...rest]);
      const continued = await askingToChoose(terminal, { ...options, ...operands });
      // This goes to stderr, so that stdout holds only the command.
      if (!terminal.json) process.stderr.write(textOf(arrivalLines(inertCopy(continued))));
      const { agent, title, path } = continued;
      if (agent === null || title === null) return terminal.print(continued, () => []);

      const starts = !print && !terminal.json;
      if (continued.unapproved.length > 0 && (starts || yes)) {
        await requireApproval(terminal, { cwd: path, command: agent }, { yes });
        continued.unapproved = [];
      }
      const resumption = { ...continued, agent, title };
      if (continued.unapproved.length > 0)
        terminal.warn(
          `this command would obey settings that another device wrote, and that you have not approved: ${continued.unapproved.join(", ")}; \`waymark continue\` shows them and asks`,
        );
      if (!starts) return terminal.print(continued, () => [inert(commandLine(resumption), { multiline: true })]);
      await launch(resumption, operands.args);
      // The agent's screen has covered what was said before it started.
      if (continued.wip && terminal.interactive) process.stderr.write(textOf([wipLine(continued.wip)]));
    });
};
