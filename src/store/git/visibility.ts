import { execFile } from "node:child_process";
import { promisify } from "node:util";
import type { Environment, Git } from "../../git/process/git.ts";
import type { Visibility } from "../contract/backend.ts";
import { STORE_REF } from "./layout.ts";
import { type GitLocation, localPathOf, sshPartsOf } from "./location.ts";
import { asNobody, asUser, runOnNetwork } from "./run.ts";

const PATIENCE_MS = 8000;
/** The settings and variables that say how to reach a host and whom to trust, and that log nobody in to it. */
const ROUTE_SETTINGS = /^http\.(proxy|proxyauthmethod|proxysslcainfo|sslcainfo|sslcapath|sslverify|curloptresolve)$/;
const ROUTE_VARIABLES = /^((https?|all|no)_proxy|GIT_SSL_(CAINFO|CAPATH|NO_VERIFY)|SSL_CERT_(FILE|DIR))$/i;
const WANTS_LOGIN = /could not read Username|Authentication failed|error: 40[134]|not found/i;
/** An SSH host on loopback is this machine or a tunnel. In a tunnel, port 443 belongs to another machine. */
const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/i;

/**
 * Finds out whether a repository can be read with no credentials, by trying to. It follows no redirect, so it contacts
 * only the store's own host. SSH always needs a login, so for that it tries the same path on that host by HTTPS.
 */
export async function visibilityOfGit({ remote }: GitLocation, env: Environment): Promise<Visibility> {
  const user = asUser(env);
  // The user's `insteadOf` settings can lead to another address.
  const actual = await user.text(["ls-remote", "--get-url", "--", remote]);
  if (localPathOf(actual) !== undefined || actual.startsWith("/")) return "private";
  const address = /^https?:/.test(actual) ? actual : await webAddressOf(actual, user, env);
  if (!address || !URL.canParse(address)) return "unknown";
  const url = Object.assign(new URL(address), { username: "", password: "" }).href;

  const rows = (await user.ask(["config", "-z", "--get-urlmatch", "http", url]))?.split("\0") ?? [];
  const settings = rows.map((row) => row.split("\n")).filter(([name = ""]) => ROUTE_SETTINGS.test(name));
  const nobody = asNobody(env)
    .in("/", Object.fromEntries(Object.entries(env).filter(([name]) => ROUTE_VARIABLES.test(name))))
    .with({
      ...Object.fromEntries(settings.map(([name, value = "true"]) => [name, value.replace(/^~\//, `${env.HOME}/`)])),
      "http.followRedirects": "false",
    });
  const { ok, stderr } = await runOnNetwork(nobody, ["ls-remote", "--", url, STORE_REF], { silenceMs: PATIENCE_MS });
  return ok ? "public" : WANTS_LOGIN.test(stderr) ? "private" : "unknown";
}

/** The HTTPS address of a repository that is reached by SSH. Its host may be an alias, so ssh is asked for the real one. */
async function webAddressOf(remote: string, git: Git, env: Environment): Promise<string | undefined> {
  const parts = sshPartsOf(remote);
  if (!parts || LOOPBACK.test(parts.host)) return undefined;
  const command =
    env.GIT_SSH_COMMAND ?? (await git.ask(["config", "core.sshCommand"])) ?? (env.GIT_SSH ? '"$GIT_SSH"' : "ssh");
  const args = ["-c", `${command} -G "$1" </dev/null`, "sh", parts.host.replace(/^\[|\]$/g, "")];
  const { stdout } = await promisify(execFile)("sh", args, { env, timeout: PATIENCE_MS }).catch(() => ({ stdout: "" }));
  const name = /^hostname ([\w.:-]+)$/m.exec(stdout)?.[1];
  const host = name?.includes(":") ? `[${name}]` : name;
  // Behind a jump host, the name means a machine on another network.
  if (!host || LOOPBACK.test(host) || /^proxyjump /m.test(stdout)) return undefined;
  return `https://${host}/${parts.path.replace(/^\/+/, "")}`;
}
