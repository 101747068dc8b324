import { Option } from "commander";
import { stopDaemon } from "../../../api/daemon-process.ts";
import { lastingNode } from "../../../api/home.ts";
import type { Input, Output } from "../../../api/operations.ts";
import { NATIVE_INIT_SYSTEM, SCRIPT, Service } from "../../../api/service.ts";
import { explain, WaymarkError } from "../../../domain/errors.ts";
import type { DefineCommand } from "../../program/command.ts";
import { askingIfPublic } from "../../terminal/public-store.ts";
import { type Terminal, usage } from "../../terminal/terminal.ts";
import { inert, inertCopy } from "../../terminal/text.ts";
import { type Check, checkLines } from "../../views/checks.ts";
import { type StoreOptions, withS3Options } from "../members/options.ts";
import { importStep } from "./import-step.ts";
import { askForStore, askForTie, confirm, type StoreAnswer, say } from "./questions.ts";
import { installService, uninstallService } from "./service.ts";
import { nextLines, planLines, privacyLines, recoveryLines } from "./summary.ts";

type State = Output<"setupState">;
type Result = Output<"setup">;

interface Options extends Omit<Input<"setup">, "store"> {
  /** False for `--no-store`. */
  store?: string | false;
  yes?: boolean;
  remove?: boolean;
}

/** Reads the device's state from a daemon of this very installation, because the hooks get the daemon's own paths. */
async function currentState(terminal: Terminal): Promise<State> {
  const state = await terminal.call("setupState", {});
  if (state.waymark.includes(lastingNode()) && state.waymark.includes(SCRIPT)) return state;
  await stopDaemon(terminal.connection.home);
  return terminal.call("setupState", {});
}

/** Installs the service unless it is there. A refusal is only a warning, since every command starts the daemon anyway. */
async function serviceStep(terminal: Terminal, isInstalled: boolean): Promise<Check> {
  const { home } = terminal.connection;
  const service = Service.installed(home, process.env) ?? new Service(NATIVE_INIT_SYSTEM, home, process.env);
  try {
    if (!isInstalled) {
      await installService(terminal, service);
      // The service's daemon starts with none of this shell's variables, and a request brings them.
      await terminal.call("spaces", {});
    }
    return { name: "service", status: "ok", detail: `${service.manager} starts the daemon at login`, hint: null };
  } catch (error) {
    const { message, hint } = explain(error);
    return { name: "service", status: "warning", detail: message, hint };
  }
}

/** Offers to keep the credentials that only this shell has. Without them, sync stops at the next restart. */
async function credentialsStep(terminal: Terminal, asks: boolean, { autosave }: Result): Promise<Check[]> {
  if (!(await terminal.call("spaces", {})).some(({ secrets }) => secrets === "memory")) return [];
  const question =
    "The store's credentials are only in this shell. Keep them in a private file, so that sync survives a restart?";
  if (asks && (await confirm(terminal, question, true))) {
    await terminal.call("setup", { keepCredentials: true, autosave });
    return [{ name: "credentials", status: "ok", detail: "kept on this device", hint: null }];
  }
  const detail = "not kept, so after a restart sync waits for a command in a shell that has them";
  return [{ name: "credentials", status: "warning", detail, hint: "`waymark setup --keep-credentials` keeps them" }];
}

/** Asks what the flags leave open, and runs the operation. A store that was typed and is refused is asked for again. */
async function askAndRun(
  terminal: Terminal,
  state: State,
  { store: flag, yes, service: wantsService, ...request }: Options,
): Promise<{ result: Result; service: boolean }> {
  const asks = terminal.interactive && !yes;
  const given: StoreAnswer = { store: flag === false ? undefined : flag, join: request.join };
  const isOpen =
    flag === undefined && request.join === undefined && !state.spaces.some((one) => one.personal && one.store);
  if (isOpen && !terminal.interactive && !yes && !state.isSetUp)
    throw new WaymarkError(
      "consent-needed",
      "this would add hooks to your agents and set autosave, and there is no terminal to ask about a store",
      "run it again with --store URL, with --join CODE, or with --yes to keep everything on this machine",
    );
  // A unit that is installed has been agreed to, so one that has gone stale is mended unasked.
  const hasUnit = Service.installed(terminal.connection.home, process.env) !== undefined;
  let service = wantsService ?? (hasUnit || yes ? true : asks ? undefined : false);
  for (;;) {
    const answer = isOpen && asks ? await askForStore(terminal) : given;
    service ??= await confirm(terminal, "Start Waymark at login, so that it syncs before you run any command?", true);
    if (asks) {
      const autosave = request.autosave ?? state.autosave;
      say(planLines(inertCopy({ ...state, autosave }), inertCopy({ ...answer, service: service && !state.service })));
      if (!(await confirm(terminal, "Go ahead?", true)))
        throw new WaymarkError("cancelled", "nothing was done", "run it again and answer y to go ahead");
    }
    try {
      const send = (allowPublic: boolean): Promise<Result> =>
        terminal.call("setup", { ...request, ...answer, allowPublic });
      return {
        result: await (asks ? askingIfPublic(terminal, request.allowPublic, send) : send(request.allowPublic ?? false)),
        service,
      };
    } catch (error) {
      if (answer === given || (answer.store ?? answer.join) === undefined) throw error;
      const { message, hint } = explain(error);
      say([`error: ${inert(message, { multiline: true })}`, `hint: ${inert(hint)}`, ""]);
    }
  }
}

async function runSetup(terminal: Terminal, { import: imports = true, ...options }: Options): Promise<void> {
  const state = await currentState(terminal);
  const { result: first, service } = await askAndRun(terminal, state, options);
  const asks = terminal.interactive && !options.yes;
  // The phrase is given only once, so show it before anything that can wait, fail or be interrupted.
  if (first.recoveryPhrase !== null) {
    if (!terminal.json) terminal.print(first.recoveryPhrase, (phrase) => [recoveryLines(phrase), ""]);
    else if (asks) say(recoveryLines(first.recoveryPhrase));
  }
  const space = asks && options.space === undefined ? await askForTie(terminal, first) : undefined;
  const tied = space === undefined ? first : await terminal.call("setup", { space, autosave: first.autosave });
  const checks = [...first.checks, ...(tied === first ? [] : tied.checks.filter(({ name }) => name === "project"))];
  if (options.keepCredentials === undefined) checks.push(...(await credentialsStep(terminal, asks, first)));
  const serviceCheck = service ? await serviceStep(terminal, state.service) : null;
  if (imports) checks.push(...(await importStep(terminal, options.yes ?? false)));
  const result: Result = {
    ...first,
    spaces: tied.spaces,
    project: tied.project,
    service: serviceCheck ? serviceCheck.status === "ok" : first.service,
    ok: checks.every(({ status }) => status !== "failed"),
    checks: serviceCheck ? [...checks, serviceCheck] : checks,
  };
  // Who can read it was said before "Go ahead?", unless that depended on a code or was not asked.
  const isSaid = asks && JSON.stringify(readersOf(state)) === JSON.stringify(readersOf(result));
  terminal.print(result, (done) => [checkLines(done.checks), "", !isSaid && [privacyLines(done), ""], nextLines(done)]);
  if (!result.ok) process.exitCode = 1;
}

const readersOf = ({ spaces }: Pick<State, "spaces">): string[] =>
  spaces.flatMap(({ personal, readers, otherDevices }) => (personal ? otherDevices : [readers]));

async function runRemoval(terminal: Terminal): Promise<void> {
  const removed = await terminal.call("removeSetup", {});
  const unit = uninstallService(terminal);
  const service: Check[] = unit ? [{ name: "service", status: "ok", detail: `${unit} is removed`, hint: null }] : [];
  terminal.print({ ...removed, service: false, checks: [...removed.checks, ...service] }, ({ checks }) => [
    checkLines(checks),
    "Your checkpoints, spaces and stores stay as they are. Restart any agent that is running.",
  ]);
  if (!removed.ok) process.exitCode = 1;
}

/** What `init` does with no `--store`: in a terminal it runs `setup`, which asks for one. */
export function withoutStore(terminal: Terminal, options: Partial<StoreOptions> & { space?: string }): Promise<void> {
  if (terminal.interactive && options.space === undefined) {
    say(["With no --store, this is `waymark setup`.", ""]);
    return runSetup(terminal, options);
  }
  throw usage(
    "required option '--store <url>' not specified",
    "run `waymark setup`, which asks for what it needs, or see `waymark help init`",
  );
}

export const defineCommand: DefineCommand = (define, terminal) => {
  const command = define({
    usage: "setup",
    group: "sharing",
    summary: "set this machine up, once: the agents' hooks, autosave, a store and the login service",
    examples: ["setup", "setup --store s3://my-bucket/waymark --yes", "setup --join wm1_… --yes", "setup --remove"],
  })
    .option("--store <url>", "an empty private git repository, s3://bucket/prefix or a folder's path")
    .option("--allow-public", "use a git repository as the store even if anyone can read it")
    .option("--no-store", "set up no store")
    .option("--join <code>", "join with the code from `waymark invite`; --store is then the store's address here");
  withS3Options(command)
    .addOption(
      new Option("--autosave <when>", "when hooks save (default: turn, and later what it is)").choices([
        "turn",
        "exit",
        "off",
      ]),
    )
    .option("--service", "start the daemon at login")
    .option("--no-service", "do not install the login service")
    .option("--space <name>", "tie the project here to this space, so that its new sessions go there")
    .option("--no-import", "do not offer to import the agents' past conversations")
    .option("-y, --yes", "ask nothing: install the service, import, and share no project with a team");
  const others = command.options.map((option) => option.attributeName()).filter((name) => name !== "yes");
  command
    .addOption(new Option("--remove", "take out the hooks and the service, and put autosave back").conflicts(others))
    .action(({ remove, ...options }: Options) => (remove ? runRemoval(terminal) : runSetup(terminal, options)));
};
