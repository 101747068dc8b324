export interface Progress {
  /** What is being done, as a few words for a person: "hashing files". */
  step: string;
  done?: number;
  total?: number;
}

/** Whoever asked for an operation: where its progress and warnings go, and how it is cancelled. */
export interface Call {
  signal?: AbortSignal;
  /** The caller's values of the variables that locate its home folder, its agents and its git credentials. */
  env: Readonly<Record<string, string>>;
  progress(progress: Progress): void;
  warn(message: string): void;
}

/** For work that the daemon does by itself. */
export const unattended: Call = { env: {}, progress() {}, warn() {} };
