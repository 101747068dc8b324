import * as z from "zod";
import { isForwarded } from "../../src/api/protocol.ts";
import { decodeJson } from "../../src/text/json.ts";

/** Variables that describe one repository. The daemon inherits them if it is started from a git hook or alias. */
const OF_ONE_REPOSITORY =
  /^GIT_(DIR|WORK_TREE|INDEX_FILE|INDEX_VERSION|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|COMMON_DIR|PREFIX|NAMESPACE|SHALLOW_FILE|GRAFT_FILE|QUARANTINE_PATH|CONFIG|CONFIG_PARAMETERS|\w+_PATHSPECS|TRACE\w*|(AUTHOR|COMMITTER)_\w+)$/;

/** Returns the environment for git. It omits the bucket's secrets, so that git's filters and hooks cannot read them. */
export function gitEnvironment(): Record<string, string | undefined> {
  return Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !OF_ONE_REPOSITORY.test(name) && !/^AWS_(SECRET|SESSION)/.test(name),
    ),
  );
}

export function callerEnvironment(header: string | undefined): Record<string, string> {
  const given = decodeJson(z.record(z.string(), z.string()), Buffer.from(header ?? "", "base64")) ?? {};
  return Object.fromEntries(Object.entries(given).filter(([name]) => isForwarded(name)));
}

/** The variables that choose where AWS credentials come from. They are only ever replaced together. */
const CREDENTIALS =
  /^AWS_(ACCESS_KEY_ID|SECRET_ACCESS_KEY|SESSION_TOKEN|CREDENTIAL_EXPIRATION|PROFILE|ROLE_\w+|WEB_IDENTITY_\w+|CONTAINER_\w+)$/;

/**
 * Copies a caller's AWS variables into `process.env`, where the AWS SDK reads them, and returns whether any changed. A
 * caller with none, such as an agent's hook, leaves the daemon's as they are. They are never written to disk.
 */
export function adoptAwsVariables(env: Readonly<Record<string, string>>): boolean {
  const wanted = new Map<string, string | undefined>(Object.entries(env).filter(([name]) => name.startsWith("AWS_")));
  if ([...wanted.keys()].some((name) => CREDENTIALS.test(name))) {
    for (const name of Object.keys(process.env))
      if (CREDENTIALS.test(name) && !wanted.has(name)) wanted.set(name, undefined);
  }
  const changed = [...wanted].filter(([name, value]) => process.env[name] !== value);
  for (const [name, value] of changed) {
    if (value === undefined) delete process.env[name];
    else process.env[name] = value;
  }
  return changed.length > 0;
}
