export interface Progress {
  /** What is being done, as a few words for a person: "hashing files". */
  step: string;
  done?: number;
  total?: number;
}

/** The caller's side of an operation: its environment, where progress and warnings go, and how it cancels. */
export interface Call {
  signal?: AbortSignal;
  /** The variables that the caller sent. Git and stores need not be given them: they run in the current shell. */
  env: Readonly<Record<string, string>>;
  progress(progress: Progress): void;
  warn(message: string): void;
  /** Somebody reads the warnings, so one that is given only once is not wasted. */
  showsWarnings?: boolean;
}

/** The `Call` for work that the daemon does by itself. It discards progress and warnings. */
export const unattended: Call = { env: {}, progress() {}, warn() {} };
