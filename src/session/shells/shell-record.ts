// What is written down of a shell, so that background work can go on after a restart.
import * as z from "zod";
import { type Shell, type Variables, variablesWhere } from "../../runtime/shell.ts";

export const ShellRecord = z.object({ env: z.record(z.string(), z.string()), umask: z.int() });
export type ShellRecord = z.infer<typeof ShellRecord>;

/** Any variable may hold a secret, so only these are written down. They say where things are. */
const PLACES = new RegExp(
  `^(${[
    "HOME|PATH|XDG_CONFIG_HOME|SSH_AUTH_SOCK|GNUPGHOME|GH_CONFIG_DIR",
    "GIT_(ASKPASS|SSH|SSH_VARIANT|SSL_(CAINFO|CAPATH|CERT|KEY)|CONFIG_(GLOBAL|SYSTEM|NOSYSTEM))",
    "NO_PROXY|no_proxy|NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR)|CURL_CA_BUNDLE",
    "AWS_(PROFILE|(DEFAULT_)?REGION|CA_BUNDLE|\\w+_FILE|ROLE_(ARN|SESSION_NAME)|USE_\\w+_ENDPOINT|EC2_METADATA_\\w+)",
  ].join("|")})$`,
);
const PROXY = /^(https?|all)_proxy$/i;
const LOGIN = /^((?:[a-z][\w+.-]*:\/\/)?).*@/is;
/** An ssh command that only names files and ports. Any other, such as one with `sshpass`, may hold a password. */
const PLAIN_SSH = /^(\S*\/)?ssh( +(-[46qT]|-[iFplJ] *\S+|-o *(?!ProxyCommand|SetEnv)\w+=\S+))* *$/i;
/** The variables in which each way of reaching a store takes secrets. */
const SECRETS = { aws: /^AWS_/, git: /^(GIT|GCM|GH|GITHUB|GITLAB|GLAB)_|^SSHPASS$/ };

/** What a store is reached with: AWS credentials, git's, or only this machine's file system. */
export type StoreAccess = keyof typeof SECRETS | "local";

const isRecorded = (name: string, value: string): boolean =>
  PLACES.test(name) || PROXY.test(name) || (name === "GIT_SSH_COMMAND" && PLAIN_SSH.test(value));

/** A proxy's address is written down without its user name and password. */
export function recordOf({ env, umask }: Shell): ShellRecord {
  const entries = Object.entries(variablesWhere(env, isRecorded));
  const shown = entries.map(([name, value]) => [name, PROXY.test(name) ? value.replace(LOGIN, "$1") : value]);
  return { env: Object.fromEntries(shown), umask };
}

/** The variables that a store may need, and that `recordOf` leaves out or cuts short. */
export function secretsOf({ env }: Shell, access: StoreAccess): Variables {
  if (access === "local") return {};
  return variablesWhere(env, (name, value) =>
    PROXY.test(name) ? LOGIN.test(value) : SECRETS[access].test(name) && !isRecorded(name, value),
  );
}

/** The settings with which git logs in, or finds the way to a host. */
const LOGIN_SETTING = /^(http|credential|url)\.|^core\.(sshcommand|askpass)$/i;

/** The names of those of `secretsOf` that may be what lets the shell in. The others only go with them. */
export function loginsOf(shell: Shell, access: StoreAccess): string[] {
  const isLogin = (name: string): boolean =>
    /SECRET|TOKEN|PASS(WORD)?$|_proxy$|^GIT_SSH_COMMAND$/i.test(name) ||
    (name.startsWith("GIT_CONFIG_VALUE_") && LOGIN_SETTING.test(shell.env[name.replace("VALUE", "KEY")] ?? ""));
  return Object.keys(secretsOf(shell, access)).filter(isLogin);
}

/** Rebuilds a shell from its record. The daemon's `own` gives the variables that no record holds. */
export function restored({ env, umask }: ShellRecord, own: Shell): Shell {
  const others = variablesWhere(own.env, (name, value) => !isRecorded(name, value) && !name.startsWith("AWS_"));
  return { env: { ...others, ...env }, umask, of: "daemon" };
}
