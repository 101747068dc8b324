import { readdir, readFile, stat } from "node:fs/promises";
import { delimiter, join, resolve } from "node:path";
import { createSecureContext, rootCertificates, type SecureContext } from "node:tls";
import { LRUCache } from "lru-cache";
import { decodeText } from "../../text/text-file.ts";
import type { Environment } from "./proxy.ts";

const CERTIFICATE = /-----BEGIN (TRUSTED |)CERTIFICATE-----[^-]+-----END \1CERTIFICATE-----/g;

/** The certificate authorities that a request trusts. */
export interface Trust {
  /** Changes whenever the files do. */
  key: string;
  /** Undefined for Node's own authorities alone. */
  secureContext: SecureContext | undefined;
  /** The settings that gave no certificate, each with its path. */
  useless: string[];
}

const textOf = (path: string): Promise<string> => readFile(path).then(decodeText, () => "");

/** Reads a profile's `ca_bundle` from the text of an AWS configuration file. */
function bundleOfProfile(text: string, profile: string): string | undefined {
  let [isWanted, bundle]: [boolean, string | undefined] = [false, undefined];
  for (const line of text.split(/\r?\n/)) {
    const section = /^\s*\[\s*(.*?)\s*\]/.exec(line)?.[1]?.replace(/["']/g, "").replace(/\s+/, " ");
    if (section) isWanted = section === `profile ${profile}` || (section === "default" && profile === "default");
    else if (isWanted) bundle = /^\s*ca_bundle\s*=\s*(.*?)(?:\s+[#;].*)?\s*$/.exec(line)?.[1] ?? bundle;
  }
  return bundle;
}

/** The files and folders of certificates that `env` and the AWS profile name. */
async function sourcesIn(env: Environment, profile: string | undefined): Promise<{ setting: string; path: string }[]> {
  const absolute = (path: string): string => resolve(env.PWD ?? "/", path.replace(/^~(?=\/)/, env.HOME ?? "~"));
  const config = env.AWS_CA_BUNDLE ? "" : await textOf(absolute(env.AWS_CONFIG_FILE || "~/.aws/config"));
  const named = [
    ...["AWS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE"].map((setting) => ({ setting, path: env[setting] })),
    ...(env.SSL_CERT_DIR ?? "").split(delimiter).map((path) => ({ setting: "SSL_CERT_DIR", path })),
    { setting: "ca_bundle", path: bundleOfProfile(config, profile || env.AWS_PROFILE || "default") },
  ];
  return named.flatMap(({ setting, path }) => (path ? [{ setting, path: absolute(path) }] : []));
}

async function certificatesAt(path: string): Promise<string[]> {
  const files = await readdir(path).then(
    (names) => names.map((name) => join(path, name)),
    () => [path],
  );
  const certificates: string[] = [];
  for (const file of files) certificates.push(...((await textOf(file)).match(CERTIFICATE) ?? []));
  return certificates;
}

async function load(key: string, sources: { setting: string; path: string }[]): Promise<Trust> {
  const [added, useless]: [string[], string[]] = [[], []];
  for (const { setting, path } of sources) {
    const certificates = await certificatesAt(path);
    if (certificates.length === 0) useless.push(`${setting} (${path})`);
    added.push(...certificates);
  }
  const ca = [...new Set([...rootCertificates, ...added])];
  return { key, secureContext: added.length > 0 ? createSecureContext({ ca }) : undefined, useless };
}

/** Shared by all connections, since parsing Node's own authorities takes tens of milliseconds. */
const loaded = new LRUCache<string, Promise<Trust>>({ max: 16 });

/** Finds the authorities for one request: Node's own, and all that are named. A file is read again when it changes. */
export async function trustUnder(env: Environment, profile: string | undefined): Promise<Trust> {
  const sources = await sourcesIn(env, profile);
  const stats = await Promise.all(sources.map(({ path }) => stat(path).catch(() => null)));
  const key = JSON.stringify([sources, stats.map((one) => one && [one.ino, one.size, one.ctimeMs])]);
  const trust = loaded.get(key) ?? load(key, sources);
  loaded.set(key, trust);
  return trust;
}
