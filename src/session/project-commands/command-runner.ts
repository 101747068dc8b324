import type { Settings } from "../../config/settings.ts";
import type { Environment } from "../../git/process/git.ts";
import { ProcessGroup } from "./process-group.ts";

export type CommandLists = Settings["commands"];

export interface CommandState {
  kind: "init" | "run";
  text: string;
  /** `stopped` is also the state of a command that never started. */
  state: "waiting" | "running" | "done" | "failed" | "stopped";
  pid: number | null;
  exitCode: number | null;
  output: string;
}

interface Job extends Omit<CommandState, "pid" | "output"> {
  group: ProcessGroup | null;
}

const jobsOf = (lists: CommandLists, state: Job["state"]): Job[] =>
  (["init", "run"] as const).flatMap((kind) =>
    lists[kind].map((text) => ({ kind, text, state, exitCode: null, group: null })),
  );

const describe = ({ group, ...job }: Job): CommandState => ({
  ...job,
  pid: job.state === "running" ? (group?.pid ?? null) : null,
  output: group?.output ?? "",
});

export const notStarted = (lists: CommandLists): CommandState[] => jobsOf(lists, "stopped").map(describe);

/** Runs a workspace's commands once: the `init` commands in order and then, if none failed, every `run` at once. */
export class CommandRunner {
  readonly lists: CommandLists;
  /** Resolves once the `run` commands have started, or never will. */
  readonly initialised: Promise<void>;
  readonly #jobs: Job[];
  readonly #start: (text: string) => ProcessGroup;
  readonly #onChange: () => void;
  #stopping: Promise<unknown> | null = null;

  constructor(lists: CommandLists, { cwd, env }: { cwd: string; env: Environment }, onChange: () => void) {
    this.lists = lists;
    this.#jobs = jobsOf(lists, "waiting");
    this.#start = (text) => new ProcessGroup(text, cwd, env);
    this.#onChange = onChange;
    this.initialised = this.#work();
  }

  states(): CommandState[] {
    return this.#jobs.map(describe);
  }

  /** Stops every command, and whatever a finished command left running in the background. */
  async stop(): Promise<void> {
    this.#stopping ??= Promise.all(this.#jobs.map(({ group }) => group?.stop()));
    await Promise.all([this.#stopping, this.initialised]);
  }

  async #work(): Promise<void> {
    let failed = false;
    for (const job of this.#jobs) {
      if (failed || this.#stopping) job.state = "stopped";
      else if (job.kind === "run") void this.#run(job);
      else failed = (await this.#run(job)) !== 0;
    }
  }

  async #run(job: Job): Promise<number | null> {
    try {
      job.group = this.#start(job.text);
      job.state = "running";
      this.#onChange();
      job.exitCode = await job.group.exited;
    } catch {
      // The system refuses to start a command that is too long or holds a NUL. That counts as an ordinary failure.
    }
    job.state = this.#stopping ? "stopped" : job.exitCode === 0 ? "done" : "failed";
    this.#onChange();
    return job.exitCode;
  }
}
