import { AsyncLocalStorage } from "node:async_hooks";

export type Variables = Readonly<Record<string, string>>;

/** What a program inherits from whoever runs it. All of the daemon's work runs in one. */
export interface Shell {
  readonly env: Variables;
  readonly umask: number;
  /**
   * - `caller`: a request brought all of it.
   * - `partial caller`: a request brought some variables, and the daemon filled in the rest.
   * - `daemon`: nobody is waiting for the work.
   */
  readonly of: "caller" | "partial caller" | "daemon";
}

const current = new AsyncLocalStorage<Shell | undefined>();

/** The shell of the work under way. Undefined where the daemon's own applies. */
export const currentShell = (): Shell | undefined => current.getStore();

/** Runs `work` in `shell`. So does all that it awaits, queues or sets a timer for. */
export const inShell = <Result>(shell: Shell, work: () => Result): Result => current.run(shell, work);

/** Runs `work` apart from the current request, so that the background work that it starts is not that caller's. */
export const withoutShell = <Result>(work: () => Result): Result => current.run(undefined, work);

export function variablesWhere(env: Variables, wanted: (name: string, value: string) => boolean): Variables {
  return Object.fromEntries(Object.entries(env).filter(([name, value]) => wanted(name, value)));
}

/** A shell changes these from one command to the next. */
const PASSING = /^(_|PWD|OLDPWD|SHLVL)$/;

/** Returns a text that is equal for two environments exactly if they agree in the variables that `matter`. */
export function variablesKey(env: Readonly<Record<string, string | undefined>> = {}, matter = /^/): string {
  const names = Object.keys(env).filter((name) => env[name] !== undefined && matter.test(name) && !PASSING.test(name));
  return JSON.stringify(names.sort().map((name) => [name, env[name]]));
}
