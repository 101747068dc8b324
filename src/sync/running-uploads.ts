import { explain, type WaymarkError } from "../domain/errors.ts";
import type { SessionId } from "../domain/ids.ts";
import type { Call } from "../runtime/call.ts";
import type { Outgoing } from "./replica.ts";

/** A round leaves an upload behind once it has taken this long and is this large. It is real time, as a link's is. */
const LONG = { ms: 1_500, bytes: 128 * 1024 };

type WithLock = <Result>(work: () => Result | Promise<Result>) => Promise<Result>;

/** One session's upload. It starts inside a round, and may outlive it. */
export class RunningUpload {
  /** What has been packed so far, and how many blobs the store has taken. The work sets it. */
  progress: { readonly bytes: number; readonly blobsStored: number } = { bytes: 0, blobsStored: 0 };
  /** Passes progress on to the caller that began the upload, and to any that wait for it. */
  readonly call: Call;
  readonly watchers = new Set<Call>();
  readonly #withLock: WithLock;
  #state: "in-round" | "recording" | "left-behind" = "in-round";

  constructor(call: Call, withLock: WithLock) {
    this.#withLock = withLock;
    this.watchers.add(call);
    const progress: Call["progress"] = (step) => {
      for (const watcher of this.watchers) watcher.progress(step);
    };
    this.call = { ...call, progress };
  }

  /** Runs `write`, which changes the replica, under the rounds' lock: the round's own while that still waits. */
  async record(write: () => Promise<void>): Promise<void> {
    if (this.#state === "left-behind") return this.#withLock(write);
    this.#state = "recording";
    try {
      await write();
    } finally {
      this.#state = "in-round";
    }
  }

  /** Lets the round go on without this upload, if it is large and is not using the round's lock. */
  tryToLeave(): boolean {
    if (this.#state !== "in-round" || this.progress.bytes < LONG.bytes) return false;
    this.#state = "left-behind";
    return true;
  }
}

/**
 * Keeps the uploads that have outlived their round, so that pulls and other sessions' saves do not wait for them. They
 * begin, record and end under the rounds' lock, so a round sees no change in them.
 */
export class RunningUploads {
  readonly #withLock: WithLock;
  readonly #running = new Map<SessionId, { upload: RunningUpload; outcome: Promise<WaymarkError | null> }>();
  readonly #failures = new Map<SessionId, { problem: WaymarkError; isReported: boolean }>();

  constructor(withLock: WithLock) {
    this.#withLock = withLock;
  }

  get isIdle(): boolean {
    return this.#running.size === 0;
  }

  /** Whether an update must wait for an upload. A new session's entry in the catalogue does, so that it arrives with files. */
  holdsBack({ lane, about }: Outgoing): boolean {
    return lane === "work" && about !== null && this.#running.has(about);
  }

  /** Runs `work` for a round, and returns when it is done or is left running. Does nothing if one is running already. */
  async run(session: SessionId, call: Call, work: (upload: RunningUpload) => Promise<void>): Promise<void> {
    if (this.#running.has(session)) return;
    const upload = new RunningUpload(call, this.#withLock);
    const done = work(upload);
    let timer: NodeJS.Timeout | undefined;
    const left = new Promise<true>((resolve) => {
      timer = setInterval(() => upload.tryToLeave() && resolve(true), LONG.ms);
    });
    if (!(await Promise.race([done, left]).finally(() => clearInterval(timer))))
      return void this.#failures.delete(session);
    const end = (problem: WaymarkError | null): Promise<WaymarkError | null> =>
      this.#withLock(() => {
        this.#running.delete(session);
        if (problem) this.#failures.set(session, { problem, isReported: false });
        else this.#failures.delete(session);
        return problem;
      });
    this.#running.set(session, { upload, outcome: done.then(() => null, explain).then(end) });
  }

  /** Waits for the uploads that are running now, and returns their failures. */
  async finished(call?: Call): Promise<WaymarkError[]> {
    const running = [...this.#running.values()];
    if (call) for (const { upload } of running) upload.watchers.add(call);
    return (await Promise.all(running.map(({ outcome }) => outcome))).filter((problem) => problem !== null);
  }

  /**
   * Returns the failures for a round to report. One stands until the next try has stored a blob, so that an upload that
   * always fails late never looks healthy.
   */
  report(): WaymarkError[] {
    for (const [session, failure] of this.#failures) {
      const retry = this.#running.get(session)?.upload;
      if (retry ? retry.progress.blobsStored > 0 : failure.isReported) this.#failures.delete(session);
      failure.isReported = true;
    }
    return [...this.#failures.values()].map(({ problem }) => problem);
  }
}
