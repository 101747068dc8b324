// The AWS SDK reads `process.env` in dozens of places, and takes no environment as an argument.
import { AsyncLocalStorage } from "node:async_hooks";
import type { Connecting } from "../contract/kind.ts";

export type Environment = ReturnType<Connecting["environment"]>;

const shown = new AsyncLocalStorage<Environment>();
let real = process.env;
let isInstalled = false;

/**
 * The variables that the SDK gets for a store's `environment`. An empty one stands for the process's own. A process
 * that must not ask an instance's metadata service never does.
 */
export function sdkEnvironment(environment: Environment): Environment {
  if (Object.keys(environment).length === 0) return real;
  return { AWS_EC2_METADATA_DISABLED: real.AWS_EC2_METADATA_DISABLED, ...environment };
}

/** Runs `work`, and all that it awaits, with `env` as `process.env`. Other work sees the real one meanwhile. */
export function asProcessEnvironment<Result>(env: Environment, work: () => Result): Result {
  if (env === real) return work();
  if (!isInstalled) {
    Object.defineProperty(process, "env", {
      get: () => shown.getStore() ?? real,
      set: (value: NodeJS.ProcessEnv) => {
        real = value;
      },
    });
    isInstalled = true;
  }
  return shown.run({ ...env }, work);
}
