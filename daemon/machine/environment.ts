// Turns the daemon's own environment, and what a request says of its caller's, into shells.
import { isAbsolute, resolve } from "node:path";
import * as z from "zod";
import { CALLER_FIELD, type Caller } from "../../src/api/protocol.ts";
import { WaymarkError } from "../../src/domain/errors.ts";
import { currentShell, type Shell, type Variables, variablesWhere } from "../../src/runtime/shell.ts";
import { OWN_UMASK } from "../../src/runtime/umask.ts";
import { decodeJson } from "../../src/text/json.ts";

/** Variables that describe one repository or one run of git. A command inherits them from a git hook or alias. */
const OF_ONE_REPOSITORY =
  /^GIT_(DIR|WORK_TREE|INDEX_FILE|INDEX_VERSION|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|COMMON_DIR|PREFIX|NAMESPACE|SHALLOW_FILE|GRAFT_FILE|QUARANTINE_PATH|CONFIG|CONFIG_PARAMETERS|ATTR_SOURCE|DIFF_OPTS|EXTERNAL_DIFF|REFLOG_ACTION|\w+_PATHSPECS|TRACE\w*)$/;
/** These are in `Call.env` for the commits that a user asks for. Waymark's own commits must not have them. */
const OF_ONE_COMMIT = /^GIT_(AUTHOR|COMMITTER)_/;
/** Variables that name a file. The daemon is not in the caller's directory, so it makes them absolute. */
const FILES =
  /^(AWS_(\w+_FILE|CA_BUNDLE)|GIT_(CONFIG_(GLOBAL|SYSTEM)|SSL_(CAINFO|CAPATH|CERT|KEY))|NODE_EXTRA_CA_CERTS|SSL_CERT_FILE|CURL_CA_BUNDLE|SSH_AUTH_SOCK)$/;

const Env = z.record(z.string(), z.string());
const Given: z.ZodType<Partial<Record<typeof CALLER_FIELD, Caller>>> = z.object({
  [CALLER_FIELD]: z
    .object({
      env: Env,
      umask: z.int().min(0).max(0o777).optional(),
      directory: z.string().optional(),
      partial: z.boolean().optional(),
    })
    .optional(),
});

function usable(env: Readonly<Record<string, string | undefined>>, directory?: string): Variables {
  const kept: Record<string, string> = {};
  for (const [name, value] of Object.entries(env)) {
    // No program can be started with a NUL in its environment.
    if (value === undefined || OF_ONE_REPOSITORY.test(name) || `${name}${value}`.includes("\0")) continue;
    const isRelative = directory !== undefined && FILES.test(name) && /^[^~]/.test(value) && !isAbsolute(value);
    kept[name] = isRelative ? resolve(directory, value) : value;
  }
  return kept;
}

const withoutCommitVariables = (env: Variables): Variables => variablesWhere(env, (name) => !OF_ONE_COMMIT.test(name));

let own: Shell | undefined;

/**
 * The shell that started the daemon. The first call takes its AWS variables out of `process.env`, where the AWS SDK
 * would apply them to every space.
 */
export function ownShell(): Shell {
  if (own) return own;
  own = { env: withoutCommitVariables(usable(process.env)), umask: OWN_UMASK, of: "daemon" };
  for (const name of Object.keys(process.env))
    if (/^AWS_(?!EC2_METADATA_DISABLED$|SDK_JS_)/.test(name)) delete process.env[name];
  return own;
}

/** The environment for the programs that the current work starts. */
export const gitEnvironment = (): Variables => (currentShell() ?? ownShell()).env;

/**
 * Reads what a request says of its caller. The header comes first, because the browser's listener sets it so that a page
 * cannot name an environment.
 */
export function callerOf(header: string | undefined, body: unknown): Caller {
  if (header !== undefined) return { env: usable(decodeJson(Env, Buffer.from(header, "base64")) ?? {}), partial: true };
  const given = Given.safeParse(body);
  if (!given.success)
    throw new WaymarkError("usage", `${CALLER_FIELD}: ${given.error.issues[0]?.message}`, "correct it, and try again");
  const { env, umask, directory, partial } = given.data[CALLER_FIELD] ?? { env: {} };
  return { env: usable(env, directory), umask, partial: partial || !env.PATH };
}

/** Returns the shell for a request. `background` gives the shell that fills in what the caller left out. */
export function shellOf(caller: Caller, background: () => Shell): Shell {
  const env = withoutCommitVariables(caller.env);
  // The daemon must be able to use what it creates.
  const umask = (caller.umask ?? background().umask) & 0o077;
  if (!caller.partial) {
    const { HOME } = ownShell().env;
    return { env: { ...(HOME && { HOME }), ...env }, umask, of: "caller" };
  }
  // AWS variables make sense only together, and no caller gets those of another.
  const isAws = (name: string): boolean => name.startsWith("AWS_");
  const bringsKeys = env.AWS_PROFILE || env.AWS_ACCESS_KEY_ID;
  const rest = variablesWhere(background().env, (name) => !isAws(name));
  const aws = bringsKeys ? {} : variablesWhere(ownShell().env, isAws);
  return { env: { ...rest, ...aws, ...env }, umask, of: "partial caller" };
}
