import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openDatabase } from "../../daemon/machine/level.ts";
import { Identity } from "../../src/crypto/identity.ts";
import { newSecret } from "../../src/crypto/keys.ts";
import { WaymarkError } from "../../src/domain/errors.ts";
import { systemClock } from "../../src/runtime/clock.ts";
import { inShell } from "../../src/runtime/shell.ts";
import { SpaceShells } from "../../src/session/shells/space-shells.ts";
import { runCredentialHelper } from "../../src/store/s3/credential-helper.ts";
import { scratch } from "../support/scratch.ts";
import { isRunning } from "../support/world.ts";

const shell = (env, of = "caller") => ({ env: { HOME: "/home/ann", ...env }, umask: 0o022, of });

/** Returns a function that starts a space's shells as a new daemon with these variables would. */
async function daemons(access) {
  const home = scratch();
  mkdirSync(join(home, "keys"));
  const database = await openDatabase(join(home, "state"));
  onTestFinished(() => database.close());
  const options = { home, database, clock: systemClock, identity: new Identity(newSecret()) };
  return async (env = {}) => {
    const shells = new SpaceShells({ ...options, shell: shell(env, "daemon") }, "0".repeat(32), {
      access: () => access,
      all: () => [],
    });
    await shells.load();
    return shells;
  };
}

/** Sends a request that works only if the variable has the value, and returns the values that were tried. */
async function tried(shells, name, value, code = "store-unreachable", isWrite = false) {
  const values = [];
  const request = async () => {
    values.push(shells.environment()[name]);
    if (values.at(-1) !== value) throw new WaymarkError(code, "no", "no");
  };
  await shells.send(request, true, isWrite).catch(() => {});
  return values;
}

test("a proxy and a CA outlive a restart, and the proxy's password does only if it is kept", async () => {
  const start = await daemons("aws");
  const env = { HTTPS_PROXY: "http://ann:p@ss@proxy:3128", AWS_CA_BUNDLE: "/ca.pem", no_proxy: "lan", OTHER: "x" };
  const first = await start();
  await inShell(shell(env), () => first.adopt());
  expect(first.secrets).toBe("memory");
  const recorded = { HOME: "/home/ann", AWS_CA_BUNDLE: "/ca.pem", no_proxy: "lan" };
  expect((await start({ https_proxy: "http://other" })).environment()).toEqual({
    ...recorded,
    HTTPS_PROXY: "http://proxy:3128",
  });
  await first.keep();
  expect((await start()).environment()).toEqual({ ...recorded, HTTPS_PROXY: env.HTTPS_PROXY });
});

test("a command's proxy comes first, and one that does not work neither fails the command nor is remembered", async () => {
  const shells = await (await daemons("aws"))();
  await inShell(shell({}), () => shells.adopt());
  const through = (HTTPS_PROXY) => inShell(shell({ HTTPS_PROXY }), () => tried(shells, "HTTPS_PROXY", "good"));
  expect(await through("good")).toEqual(["good"]);
  expect([await through("dead"), await through("dead")]).toEqual([["dead", "good"], ["good"]]);
  expect(await tried(shells, "HTTPS_PROXY", "good")).toEqual(["good"]);
  // The laptop has left the network that has the proxy.
  expect(await tried(shells, "HTTPS_PROXY", undefined)).toEqual(["good", undefined]);
});

test("after a reboot, background sync moves on to the daemon's ssh agent or a later command's, and tries each once", async () => {
  const start = await daemons("git");
  const first = await start();
  await inShell(shell({ SSH_AUTH_SOCK: "old", GIT_SSH_COMMAND: "ssh -i /key" }), () => first.adopt());
  const shells = await start({ SSH_AUTH_SOCK: "login" });
  expect(shells.environment().GIT_SSH_COMMAND).toBe("ssh -i /key");
  const round = () => tried(shells, "SSH_AUTH_SOCK", "new", "store-denied");
  expect([await round(), await round()]).toEqual([["old", "login"], ["old"]]);
  shells.offer(shell({ SSH_AUTH_SOCK: "new" }));
  expect([await round(), await round()]).toEqual([["old", "new"], ["new"]]);
});

test("git's logins that only a shell has count as secrets, and a program's path outlives a restart", async () => {
  const start = await daemons("git");
  const setting = (name) => ({ GIT_CONFIG_COUNT: "1", GIT_CONFIG_KEY_0: name, GIT_CONFIG_VALUE_0: "x" });
  for (const [env, secrets] of [
    [setting("http.extraHeader"), "memory"],
    [{ GIT_SSH_COMMAND: "sshpass -p x ssh" }, "memory"],
    [{ GIT_ASKPASS: "/askpass", GIT_PASSWORD: "x" }, "memory"],
    [{ GIT_ASKPASS: "/askpass", ...setting("color.ui") }, "none"],
  ]) {
    const shells = await start();
    await inShell(shell(env), () => shells.adopt());
    expect([shells.secrets, (await start()).secrets]).toEqual([secrets, secrets]);
  }
  expect((await start()).environment().GIT_ASKPASS).toBe("/askpass");
});

test("a git token that is kept follows the shells that push, and not those that only read", async () => {
  const start = await daemons("git");
  const use = (shells, env, isWrite) => inShell(shell(env), () => shells.send(async () => {}, true, isWrite));
  const first = await start();
  await inShell(shell({ GH_TOKEN: "one" }), () => first.adopt());

  // The token is lost by now, so it is kept when a shell next brings it.
  const shells = await start();
  await shells.keep();
  expect(shells.secrets).toBe("memory");
  const denied = () => Promise.reject(new WaymarkError("store-denied", "no", "no"));
  await expect(shells.send(denied, true)).rejects.toMatchObject({
    hint: expect.stringContaining("--keep-credentials"),
  });
  await use(shells, { GH_TOKEN: "one" }, true);
  expect([shells.secrets, (await start()).environment().GH_TOKEN]).toEqual(["kept", "one"]);

  await use(shells, { GH_TOKEN: "two" }, true);
  for (const n of "1234") await use(shells, { GH_TOKEN: `wrong ${n}` }, false);
  expect(await tried(shells, "GH_TOKEN", "two", "store-denied", true)).toEqual(["two"]);
  await use(shells, { GITLAB_TOKEN: "other" }, true);
  await use(shells, {}, true);
  await shells.keep();
  expect((await start()).environment()).toEqual({ HOME: "/home/ann", GH_TOKEN: "two" });
});

test("a credential helper that hangs is stopped, and what it said is in the error", async () => {
  const [stop, said] = [new AbortController(), join(scratch(), "said")];
  const running = runCredentialHelper(
    `echo "$$ touch your key" >&2; : > "${said}"; sleep 600`,
    process.env,
    stop.signal,
  );
  await expect.poll(() => existsSync(said)).toBe(true);
  stop.abort();
  const { message } = await running.catch((error) => error);
  expect(message).toMatch(/did not finish in time: \d+ touch your key/);
  await expect.poll(() => isRunning(/\d+/.exec(message)[0])).toBe(false);
});
