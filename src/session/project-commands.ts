import * as z from "zod";
import type { Call } from "../call.ts";
import { hash } from "../crypto/sodium.ts";
import { explain, WaymarkError } from "../errors.ts";
import type { Environment } from "../git/git.ts";
import { Table } from "../store/database.ts";
import { type CommandLists, CommandRunner, type CommandState, notStarted } from "./command-runner.ts";
import type { Device } from "./device.ts";
import type { Workspace } from "./workspace.ts";

export interface CommandsReport {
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
const OF_THE_CALLER = ["HOME", "PATH", "XDG_CONFIG_HOME", "SSH_AUTH_SOCK"];
/** `paused`: the user stopped the commands, and a restore leaves them so. */
const Consent = z.object({ approved: z.array(z.string()), paused: z.boolean() });
type Consent = z.infer<typeof Consent>;

const fingerprintOf = ({ init, run }: CommandLists): string => hash(JSON.stringify([init, run]));
/** The same words mean something else once another project has taken the directory. */
const approvalOf = ({ session }: Workspace, fingerprint: string): string => `${session.header.project}/${fingerprint}`;
const isEmpty = ({ init, run }: CommandLists): boolean => init.length + run.length === 0;

const attached = new WeakMap<Device, ProjectCommands>();

/** Undefined on a device that no daemon serves, where nothing could look after a process. */
export const projectCommandsOf = (device: Device): ProjectCommands | undefined => attached.get(device);

/** The `init` and `run` commands of a device's workspaces. They start and stop only in their workspace's turn. */
export class ProjectCommands {
  readonly #device: Device;
  readonly #env: Environment;
  readonly #consents: Table<Consent>;
  readonly #runners = new Map<string, CommandRunner>();
  #closed = false;

  /** `env` is what the commands inherit. */
  constructor(device: Device, env: Environment) {
    this.#device = device;
    this.#env = env;
    this.#consents = new Table(device.database, "project-commands", Consent);
    attached.set(device, this);
    device.subscribe((event) => {
      if (event.type === "workspace" && !device.workspaces.get(event.path)) void this.#runners.get(event.path)?.stop();
    });
  }

  report(cwd: string, call: Call): Promise<CommandsReport> {
    return this.#device.workspaces.use(cwd, call, (workspace) => this.#report(workspace));
  }

  /** Approves the text that the user saw, which `fingerprint` names, in this workspace alone. */
  approve(cwd: string, fingerprint: string, call: Call): Promise<CommandsReport> {
    return this.#device.workspaces.use(cwd, call, async (workspace) => {
      if (fingerprintOf(listsOf(workspace)) !== fingerprint)
        throw new WaymarkError(
          "commands-changed",
          "the project's commands have changed since they were shown, so nothing was approved",
          "read them again with `waymark commands approve`",
        );
      const { approved } = await this.#consent(workspace.root);
      const approval = approvalOf(workspace, fingerprint);
      const kept = [...approved.filter((other) => other !== approval), approval].slice(-MOST_APPROVALS);
      await this.#setConsent(workspace.root, { approved: kept });
      return this.#report(workspace);
    });
  }

  /** Takes back every approval in the workspace, and stops what runs. */
  revoke(cwd: string, call: Call): Promise<CommandsReport> {
    return this.#halt(cwd, { approved: [] }, call);
  }

  stop(cwd: string, call: Call): Promise<CommandsReport> {
    return this.#halt(cwd, { paused: true }, call);
  }

  /** Starts afresh, and waits for the `init` commands outside the turn, since they may call Waymark themselves. */
  async start(cwd: string, call: Call): Promise<CommandsReport> {
    const runner = await this.#device.workspaces.use(cwd, call, async (workspace) => {
      const lists = listsOf(workspace);
      if (!(await this.#isApproved(workspace, lists))) throw notApproved();
      await this.#setConsent(workspace.root, { paused: false });
      await this.#runners.get(workspace.root)?.stop();
      return this.#launch(workspace, lists);
    });
    call.progress({ step: "running the init commands" });
    await runner?.initialised;
    const failed = runner?.states().find(({ kind, state }) => kind === "init" && state === "failed");
    if (!failed) return this.report(cwd, call);
    throw new WaymarkError(
      "command-failed",
      `\`${failed.text}\` failed${failed.exitCode === null ? "" : ` with exit code ${failed.exitCode}`}\n${failed.output.slice(-2000)}`.trim(),
      "fix that, and run `waymark commands start` again; no `run` command was started",
    );
  }

  /** Stops the workspace's commands while its files move, and then starts those that it has afterwards. */
  async around<Result>(workspace: Workspace, move: () => Promise<Result>): Promise<Result> {
    const runner = this.#runners.get(workspace.root);
    const wasBusy = runner?.states().some(({ state }) => state === "running");
    await runner?.stop();
    const resume = (): Promise<void> =>
      this.#resume(workspace).catch((error: unknown) =>
        workspace.call.warn(`no project command was started: ${explain(error).message}`),
      );
    const result = await move().catch(async (error: unknown) => {
      // A move that was refused has changed nothing.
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
    const lists = this.#device.settings.at(root).commands;
    if (isEmpty(lists) || (await this.#consent(root)).paused) return;
    if (!(await this.#isApproved(workspace, lists)))
      return call.warn(`${notApproved().message}; ${notApproved().hint}`);
    this.#launch(workspace, lists);
    if (lists.init.length > 0)
      call.warn("the project's init commands are running in the background; `waymark commands` shows how they go");
  }

  #launch({ root, call, session }: Workspace, lists: CommandLists): CommandRunner | null {
    if (this.#closed) return null;
    const inherited = Object.entries(this.#env).filter(([name]) => !name.startsWith("AWS_"));
    const given = Object.entries(call.env).filter(([name]) => OF_THE_CALLER.includes(name));
    const runner = new CommandRunner(lists, { cwd: root, env: Object.fromEntries([...inherited, ...given]) }, () =>
      this.#device.emit({ type: "workspace", session: session.id, path: root }),
    );
    this.#runners.set(root, runner);
    return runner;
  }

  #halt(cwd: string, change: Partial<Consent>, call: Call): Promise<CommandsReport> {
    return this.#device.workspaces.use(cwd, call, async (workspace) => {
      await this.#runners.get(workspace.root)?.stop();
      await this.#setConsent(workspace.root, change);
      return this.#report(workspace);
    });
  }

  async #report(workspace: Workspace): Promise<CommandsReport> {
    const { root, call } = workspace;
    // What is running must be shown, and stopped, even while the file is broken.
    const lists = this.#device.settings.orDefaults(root, call).commands;
    const fingerprint = fingerprintOf(lists);
    const runner = this.#runners.get(root);
    const states = runner?.states() ?? [];
    const relevant = runner && (fingerprintOf(runner.lists) === fingerprint || states.some(({ pid }) => pid !== null));
    const approved = await this.#isApproved(workspace, lists);
    return { path: root, ...lists, fingerprint, approved, commands: relevant ? states : notStarted(lists) };
  }

  async #isApproved(workspace: Workspace, lists: CommandLists): Promise<boolean> {
    return (await this.#consent(workspace.root)).approved.includes(approvalOf(workspace, fingerprintOf(lists)));
  }

  async #consent(root: string): Promise<Consent> {
    return (await this.#consents.get(root)) ?? { approved: [], paused: false };
  }

  async #setConsent(root: string, change: Partial<Consent>): Promise<void> {
    await this.#device.database.write([this.#consents.put(root, { ...(await this.#consent(root)), ...change })]);
  }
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
