import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import * as z from "zod";
import { badUrl, type TypedAddress } from "../contract/kind.ts";

// Another device can send an address, and ssh hands the user, the host and the path to shells. So each part is matched
// against what it may hold, and none may begin like an option.
const USER = String.raw`\w[\w.+-]*`;
const HOST = String.raw`(?:\w[\w.-]*|\[[\da-f:.]+\])`;
const PORT = String.raw`(?::\d{1,5})?`;
const PATH = String.raw`[\p{L}\p{N}_.~/][\p{L}\p{N}_.~/+@=,-]*`;
const SCP_FORM = new RegExp(`^(?:${USER}@)?(?<host>${HOST}):(?!//)(?<path>${PATH})$`, "iu");
const SSH_FORM = new RegExp(`^ssh://(?:${USER}@)?(?<host>${HOST})${PORT}/(?<path>${PATH})$`, "iu");
const HTTP_FORM = new RegExp(
  String.raw`^https?://${HOST}${PORT}(?:/(?:[\p{L}\p{N}_.~/+@=,-]|%[2-9a-f][\da-f])*)?$`,
  "iu",
);

/** Release 1 takes `user@host:path` for a folder, and refuses the same address after this. */
const SCP_SCHEME = "git+scp://";
const SCHEMES = ["git+ssh", "git+https", "git+http", "git+file", "git+scp"];
const GITS_OWN_SCHEMES = ["ssh", "https", "http"];

/** The directory that a `file://` remote names, or undefined for any other remote. */
export function localPathOf(remote: string): string | undefined {
  try {
    return remote.startsWith("file:///") && !/[\p{Cc}?#]|%[01]/u.test(remote) ? fileURLToPath(remote) : undefined;
  } catch {
    return undefined;
  }
}

/** The host and the path of a remote that is reached by SSH. */
export function sshPartsOf(remote: string): { host: string; path: string } | undefined {
  const { host, path } = (SSH_FORM.exec(remote) ?? SCP_FORM.exec(remote))?.groups ?? {};
  return host && path ? { host, path } : undefined;
}

const isPlainRemote = (remote: string): boolean =>
  HTTP_FORM.test(remote) || sshPartsOf(remote) !== undefined || localPathOf(remote) !== undefined;

export const GitLocation = z.object({
  kind: z.literal("git"),
  /** The address as git takes it. */
  remote: z.string().refine(isPlainRemote),
});
export type GitLocation = z.infer<typeof GitLocation>;

export const describeGit = ({ remote }: GitLocation): string => (SCP_FORM.test(remote) ? remote : `git+${remote}`);

export const forwardingAddressOf = (location: GitLocation): string =>
  (SCP_FORM.test(location.remote) ? SCP_SCHEME : "") + describeGit(location);

/** Whether an address with no scheme is meant as `user@host:path`, or as `alias:path.git`. */
function isMeantAsScp(url: string): boolean {
  return (
    /^[^/:]+@[^/]*:/.test(url) || (/^[^/:]+:.*\.git\/?$/.test(url) && !/^(git\+\w+|https?|ssh|s3|file):/i.test(url))
  );
}

/** Reads a git store's address. No error repeats the address, since it may hold a password. */
export function parseGit({ url, scheme }: TypedAddress): GitLocation | null {
  if (scheme && GITS_OWN_SCHEMES.includes(scheme))
    throw badUrl(
      `${scheme}:// is not a kind of store`,
      `write a git repository as git+${scheme}://…, and a bucket as s3://bucket/prefix with --endpoint URL`,
    );
  if (scheme ? !SCHEMES.includes(scheme) : !isMeantAsScp(url)) return null;
  const rest = (scheme ? url.slice(`${scheme}://`.length) : url).replace(/(?<=[^/:])\/+$/, "");
  const remote = scheme && scheme !== "git+scp" ? `${scheme.slice("git+".length)}://${rest}` : rest;
  if (/^https?:\/\/[^/]*@|^ssh:\/\/[^/]*:[^/]*@/.test(remote))
    throw badUrl(
      "the git address holds a password, a token or an HTTP user name, which invites would pass on",
      "leave it out, and let git's credential helper or your ssh key supply it",
    );
  if (!isPlainRemote(remote))
    throw badUrl(
      "that is not a plain git address",
      "write it as user@host:path, git+ssh://user@host:port/path, git+https://host/path or git+file:///path",
    );
  const path = localPathOf(remote);
  return { kind: "git", remote: path === undefined ? remote : pathToFileURL(resolve(path)).href };
}
