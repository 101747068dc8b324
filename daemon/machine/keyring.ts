import { spawnSync } from "node:child_process";

/** Long enough for a person to answer the keyring's own prompt. */
const TIMEOUT_MS = 30_000;

/** Stores secrets by account. Both must need no quoting. Neither method throws: a keyring may be locked or absent. */
interface Keyring {
  read(account: string): string | null;
  /** Reports no failure. Call `read` to learn whether the secret was stored. */
  write(account: string, secret: string): void;
}

function run(program: string, args: string[], input = ""): string | null {
  const { status, stdout } = spawnSync(program, args, { input, timeout: TIMEOUT_MS, encoding: "utf8" });
  return status === 0 ? stdout.trim() : null;
}

/** Returns the platform's keyring. A secret is passed on standard input, as other users could see an argument. */
export function systemKeyring(platform = process.platform): Keyring {
  if (platform === "darwin") {
    return {
      read: (account) => run("security", ["find-generic-password", "-s", "waymark", "-a", account, "-w"]),
      write: (account, secret) =>
        run("security", ["-i"], `add-generic-password -U -s waymark -a ${account} -w ${secret}\n`),
    };
  }
  const item = (account: string): string[] => ["service", "waymark", "account", account];
  return {
    read: (account) => run("secret-tool", ["lookup", ...item(account)]),
    write: (account, secret) => run("secret-tool", ["store", "--label=Waymark device key", ...item(account)], secret),
  };
}
