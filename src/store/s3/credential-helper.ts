// Runs a profile's `credential_process`. The SDK would drop what the program says, and never stop one that hangs.
import { spawn } from "node:child_process";
import * as z from "zod";
import { decodeJson } from "../../text/json.ts";
import type { Environment } from "./sdk-environment.ts";

const KEPT_OUTPUT = 64 * 1024;

const Answer = z.object({
  Version: z.literal(1),
  AccessKeyId: z.string().min(1),
  SecretAccessKey: z.string().min(1),
  SessionToken: z.string().nullish(),
  Expiration: z.string().nullish(),
});

export interface AwsCredentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
  expiration?: Date;
}

/**
 * Returns the credentials that `command` prints, and stops it when `signal` fires. An error has what the program wrote
 * to its standard error, and never its output or its arguments, which may hold a secret.
 */
export async function runCredentialHelper(
  command: string,
  env: Environment,
  signal: AbortSignal,
): Promise<AwsCredentials> {
  signal.throwIfAborted();
  // Detached, so that it cannot prompt on a foreground daemon's terminal, and can be stopped with its children.
  const child = spawn("/bin/sh", ["-c", command], { env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
  const written = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const)
    child[name].setEncoding("utf8").on("data", (text: string) => {
      written[name] = (written[name] + text).slice(-KEPT_OUTPUT);
    });
  const fault = await new Promise<string | null>((resolve) => {
    const end = (outcome: string | null): void => {
      signal.removeEventListener("abort", stop);
      resolve(outcome);
    };
    const stop = (): void => {
      try {
        if (child.pid !== undefined && child.exitCode === null && child.signalCode === null)
          process.kill(-child.pid, "SIGKILL");
      } catch {
        // macOS refuses to signal a group whose processes have all just ended.
      }
    };
    signal.addEventListener("abort", stop);
    child.once("error", ({ message }) => end(`could not be started (${message})`));
    // Wait for one more poll, which reads the last output. The pipes may not close: an agent that it started holds them.
    child.once("exit", (status) => {
      const failure = signal.aborted ? "did not finish in time" : `failed with exit code ${status}`;
      setImmediate(() => setImmediate(end, status === 0 ? null : failure));
    });
  });
  const answer = fault === null ? decodeJson(Answer, Buffer.from(written.stdout)) : null;
  const expiration = answer?.Expiration ? new Date(answer.Expiration) : undefined;
  if (answer && (!expiration || expiration.getTime() > Date.now())) {
    const { AccessKeyId: accessKeyId, SecretAccessKey: secretAccessKey, SessionToken } = answer;
    return { accessKeyId, secretAccessKey, sessionToken: SessionToken || undefined, expiration };
  }
  const what =
    fault ?? (answer ? "gave credentials that have expired" : "did not print credentials as JSON of version 1");
  const said = written.stderr.trim().slice(-600);
  throw new Error(`its credential_process ${what}${said && `: ${said}`}`);
}
