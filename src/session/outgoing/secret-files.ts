// Recognises files that look like secrets, by name or by content.

import { LRUCache } from "lru-cache";
import { holdsSecret, utf8Of } from "../../agents/index.ts";
import type { Oid } from "../../domain/ids.ts";
import type { ObjectStore } from "../../git/objects/object-store.ts";
import { baseName, type RepoPath } from "../../git/objects/path.ts";
import { atMost } from "../../runtime/cache-size.ts";

/** Larger files are judged by name alone. */
const LARGEST_SCANNED = 256 * 1024;

const SECRET_NAMES = [
  /^\.env([._-].*)?$|\.env$/,
  /^id_(rsa|dsa|ecdsa|ed25519)([_-][\w-]*)?$/,
  /\.(pem|key|p8|p12|pfx|ppk|jks|keystore|kdbx|tfstate|tfstate\.backup)$/,
  /^\.?(credentials|secrets?)(\.(json|ya?ml|toml|ini|xml|csv|txt|properties))?$/,
  /^(client[_-]secret|service[_-]account[_-]?key).*\.json$/,
  /^([._]netrc|\.pgpass|\.pypirc|\.htpasswd|\.git-credentials|\.vault[_-]pass(word)?|kubeconfig)$/,
];
const HARMLESS_NAME =
  /(^|[._-])(examples?|sample|template|tmpl|tpl|dist|defaults?|schema|pub|public)([._-]|$)|\.(md|[cm]?[jt]s)$/;
const PUBLIC_PEM = /-----BEGIN [A-Z0-9 ]*(CERTIFICATE|PUBLIC KEY|PARAMETERS|CRL)/;

/** What a blob's content says. `harmless` outweighs a secret's name, and `unknown` leaves it to the name. */
type Verdict = "secret" | "harmless" | "unknown";

/** Each `status` asks about the same unsaved files again. */
const verdicts = new LRUCache<Oid, Verdict>(atMost(20_000));

async function verdictOn(bytes: Buffer | null): Promise<Verdict> {
  if (!bytes || utf8Of(bytes).includes(0)) return "unknown";
  if (await holdsSecret(bytes)) return "secret";
  const text = bytes.toString("latin1");
  return !/\S/.test(text) || (PUBLIC_PEM.test(text) && !text.includes("PRIVATE KEY")) ? "harmless" : "unknown";
}

/** Whether a blob at `path` looks like a secret. An empty file or a certificate does not, whatever its name. */
export async function looksSecret(store: ObjectStore, path: RepoPath, blob: Oid): Promise<boolean> {
  const verdict = verdicts.get(blob) ?? (await verdictOn(await store.readUpTo(LARGEST_SCANNED, blob, "blob")));
  verdicts.set(blob, verdict);
  return verdict === "unknown" ? hasSecretName(path) : verdict === "secret";
}

export function hasSecretName(path: RepoPath): boolean {
  const name = baseName(path).toLowerCase();
  return SECRET_NAMES.some((pattern) => pattern.test(name)) && !HARMLESS_NAME.test(name);
}
