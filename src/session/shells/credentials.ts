// Tells a shell's way to a bucket from its credentials, which may depend on any other variable by way of a helper.
import { hash } from "../../crypto/sodium.ts";
import { type Shell, variablesKey, variablesWhere } from "../../runtime/shell.ts";

const isAboutNetwork = (name: string): boolean =>
  /^((https?|all|no)_proxy|AWS_CA_BUNDLE|NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR))$/i.test(name);

/** Returns `shell` with the proxies and certificate authorities of `other`. */
export function withNetworkOf(shell: Shell, other: Shell): Shell {
  const rest = variablesWhere(shell.env, (name) => !isAboutNetwork(name));
  return { ...shell, env: { ...rest, ...variablesWhere(other.env, isAboutNetwork) } };
}

/** A space has its own address, so no shell may give it another. */
export function withoutEndpoint(shell: Shell): Shell {
  return { ...shell, env: variablesWhere(shell.env, (name) => !name.startsWith("AWS_ENDPOINT_URL")) };
}

/** Where a shell's credentials come from. It stays the same when they are renewed. */
export function sourceOf({ env }: Shell): string {
  if (env.AWS_PROFILE && env.AWS_PROFILE !== "default") return `profile ${env.AWS_PROFILE}`;
  return env.AWS_ACCESS_KEY_ID ? "variables" : "default";
}

/** Says whose credentials a shell has, and reveals nothing of them. */
export function signerOf(shell: Shell): string {
  const source = sourceOf(shell);
  const where = source === "variables" ? /^AWS_ACCESS_KEY_ID$/ : /^AWS_(\w+_FILE|ROLE_ARN)$/;
  return hash(source + variablesKey(shell.env, where)).slice(0, 16);
}
