import * as z from "zod";
import { hash } from "../../crypto/sodium.ts";
import { defineTable } from "../../database/table.ts";
import { explain, WaymarkError } from "../../domain/errors.ts";
import type { Environment } from "../../git/process/git.ts";
import type { Call } from "../../runtime/call.ts";
import type { Workspace } from "../core/workspace.ts";
import type { Workspaces } from "../core/workspaces.ts";
import { type CommandLists, CommandRunner, type CommandState, notStarted } from "./command-runner.ts";

interface CommandsReport {
  path: string;
  /** What the settings name now. */
  init: string[];
  run: string[];
  fingerprint: string;
  approved: boolean;
  /** The commands that were last started, which may be an earlier text. */
  commands: CommandState[];
}

const MOST_APPROVALS = 50;
/** The approvals at one path. `paused` means that the user stopped the commands, so a checkout does not restart them. */
const Consent = z.object({ approved: z.array(z.string()), paused: z.boolean() });
type Consent = z.infer<typeof Consent>;

/** An approval is for one path. It does not move with the directory, where the same words could mean something else. */
export const CONSENTS = defineTable({
  name: "project-commands",
  owner: "project-commands",
  scope: "path",
  row: Consent,
});

const fingerprintOf = ({ init, run }: CommandLists): string => hash(JSON.stringify([init, run]));
/** An approval names the project, because the same command does something else once another project has the directory. */
const approvalOf = ({ session }: Workspace, fingerprint: string): string => `${session.header.project}/${fingerprint}`;
const isEmpty = ({ init, run }: CommandLists): boolean => init.length + run.length === 0;

/** Approves, starts and stops the `init` and `run` commands of a device's workspaces, each under its workspace's lock. */
export class ProjectCommands {
  readonly #env: () => Environment;
  readonly #runners = new Map<string, CommandRunner>();
  #closed = false;

  /** `env` gives what the commands inherit when they are started. */
  constructor(env: () => Environment) {
    this.#env = env;
  }

  /** Approves the text that the user saw, which `fingerprint` names, in this workspace alone. */
  async approve(workspace: Workspace, fingerprint: string): Promise<CommandsReport> {
    if (fingerprintOf(listsOf(workspace)) !== fingerprint)
      throw new WaymarkError(
        "commands-changed",
        "the project's commands have changed since they were shown, so nothing was approved",
        "read them again with `waymark commands approve`",
      );
    const { approved } = await consentOf(workspace);
    const approval = approvalOf(workspace, fingerprint);
    const kept = [...approved.filter((other) => other !== approval), approval].slice(-MOST_APPROVALS);
    await setConsent(workspace, { approved: kept });
    return this.report(workspace);
  }

  /** Takes back every approval in the workspace, and stops what runs. */
  revoke(workspace: Workspace): Promise<CommandsReport> {
    return this.#halt(workspace, { approved: [] });
  }

  stop(workspace: Workspace): Promise<CommandsReport> {
    return this.#halt(workspace, { paused: true });
  }

  /** Stops the commands of a directory in which no session is open any more. */
  async abandon(root: string): Promise<void> {
    await this.#runners.get(root)?.stop();
  }

  /** Restarts the commands. It waits for the `init` commands without the workspace's lock, since they may call Waymark. */
  async start(workspaces: Workspaces, cwd: string, call: Call): Promise<CommandsReport> {
    const runner = await workspaces.use(cwd, call, async (workspace) => {
      const lists = listsOf(workspace);
      if (!(await isApproved(workspace, lists))) throw notApproved();
      await setConsent(workspace, { paused: false });
      await this.#runners.get(workspace.root)?.stop();
      return this.#launch(workspace, lists);
    });
    call.progress({ step: "running the init commands" });
    await runner?.initialised;
    const failed = runner?.states().find(({ kind, state }) => kind === "init" && state === "failed");
    if (!failed) return workspaces.use(cwd, call, (workspace) => this.report(workspace));
    throw new WaymarkError(
      "command-failed",
      `\`${failed.text}\` failed${failed.exitCode === null ? "" : ` with exit code ${failed.exitCode}`}\n${failed.output.slice(-2000)}`.trim(),
      "fix that, and run `waymark commands start` again; no `run` command was started",
    );
  }

  /** Stops the workspace's commands while a checkout writes its files, and then starts those that the new settings name. */
  async around<Result>(workspace: Workspace, write: () => Promise<Result>): Promise<Result> {
    const runner = this.#runners.get(workspace.root);
    const wasBusy = runner?.states().some(({ state }) => state === "running");
    await runner?.stop();
    const resume = (): Promise<void> =>
      this.#resume(workspace).catch((error: unknown) =>
        workspace.call.warn(`no project command was started: ${explain(error).message}`),
      );
    const result = await write().catch(async (error: unknown) => {
      // A checkout that was refused has changed nothing, so restart what was running.
      if (wasBusy && !workspace.record.moving) await resume();
      throw error;
    });
    await resume();
    return result;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#runners.values()].map((runner) => runner.stop()));
  }

  async #resume(workspace: Workspace): Promise<void> {
    const { root, call } = workspace;
    const lists = workspace.device.settings.at(root).commands;
    if (isEmpty(lists) || (await consentOf(workspace)).paused) return;
    if (!(await isApproved(workspace, lists))) return call.warn(`${notApproved().message}; ${notApproved().hint}`);
    this.#launch(workspace, lists);
    if (lists.init.length > 0)
      call.warn("the project's init commands are running in the background; `waymark commands` shows how they go");
  }

  #launch({ root, session }: Workspace, lists: CommandLists): CommandRunner | null {
    if (this.#closed) return null;
    const inherited = Object.entries(this.#env()).filter(([name]) => !name.startsWith("AWS_"));
    const runner = new CommandRunner(lists, { cwd: root, env: Object.fromEntries(inherited) }, () =>
      session.device.emit({ type: "workspace", session: session.id, path: root }),
    );
    this.#runners.set(root, runner);
    return runner;
  }

  async #halt(workspace: Workspace, change: Partial<Consent>): Promise<CommandsReport> {
    await this.#runners.get(workspace.root)?.stop();
    await setConsent(workspace, change);
    return this.report(workspace);
  }

  async report(workspace: Workspace): Promise<CommandsReport> {
    const { root, call } = workspace;
    // What is running must be shown, and stopped, even while the file is broken.
    const lists = workspace.device.settings.orDefaults(root, call).commands;
    const fingerprint = fingerprintOf(lists);
    const runner = this.#runners.get(root);
    const states = runner?.states() ?? [];
    const relevant = runner && (fingerprintOf(runner.lists) === fingerprint || states.some(({ pid }) => pid !== null));
    const approved = await isApproved(workspace, lists);
    return { path: root, ...lists, fingerprint, approved, commands: relevant ? states : notStarted(lists) };
  }
}

async function isApproved(workspace: Workspace, lists: CommandLists): Promise<boolean> {
  return (await consentOf(workspace)).approved.includes(approvalOf(workspace, fingerprintOf(lists)));
}

async function consentOf({ device, root }: Workspace): Promise<Consent> {
  return (await device.table(CONSENTS).get(root)) ?? { approved: [], paused: false };
}

async function setConsent(workspace: Workspace, change: Partial<Consent>): Promise<void> {
  const { device, root } = workspace;
  await device.database.write([device.table(CONSENTS).put(root, { ...(await consentOf(workspace)), ...change })]);
}

function listsOf(workspace: Workspace): CommandLists {
  const lists = workspace.settings().commands;
  if (!isEmpty(lists)) return lists;
  throw new WaymarkError(
    "no-commands",
    "this project names no commands",
    "add `init` or `run` under `[commands]` in .waymark.toml",
  );
}

function notApproved(): WaymarkError {
  return new WaymarkError(
    "not-approved",
    "the project's commands are not approved on this device, so none was run",
    "read and approve them with `waymark commands approve`",
  );
}
