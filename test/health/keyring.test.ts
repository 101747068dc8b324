import { spawn } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { loadIdentity, prepareHome } from "../../daemon/machine/home.ts";
import { systemKeyring } from "../../daemon/machine/keyring.ts";
import { needs, onPath } from "../support/needs.ts";
import { scratch } from "../support/scratch.ts";
import { read, world, write } from "../support/world.ts";

const KEYRING = "keyring = true\n";
const configure = (home, more) => write(home, { "config.toml": `[device]\n${more}` });

/** A D-Bus session of the test's own, which starts no service by itself, and GNOME Keyring on it. */
async function secretService(w, device) {
  const address = `unix:path=${w.path("bus")}`;
  const policy =
    '<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>';
  write(w.root, { "bus.conf": `<busconfig><type>session</type><listen>${address}</listen>${policy}</busconfig>` });
  Object.assign(device.env, { DBUS_SESSION_BUS_ADDRESS: address, XDG_RUNTIME_DIR: w.dir("run") });
  const start = (program, ...args) => {
    const child = spawn(program, args, { env: device.env, stdio: ["pipe", "pipe", "ignore"] });
    onTestFinished(() => void child.kill());
    return child;
  };
  await once(start("dbus-daemon", `--config-file=${w.path("bus.conf")}`, "--print-address").stdout, "data");
  const answers = async () => {
    const asking = [
      "--session",
      "--print-reply",
      "--dest=org.freedesktop.secrets",
      "/",
      "org.freedesktop.DBus.Peer.Ping",
    ];
    return (await once(start("dbus-send", ...asking), "exit"))[0] === 0;
  };
  let keyring = null;
  return async (state) => {
    keyring?.kill();
    await expect.poll(answers).toBe(false);
    keyring = start(
      "gnome-keyring-daemon",
      "--foreground",
      "--components=secrets",
      ...(state === "unlocked" ? ["--unlock"] : []),
    );
    keyring.stdin.end(state === "unlocked" ? "dummy password" : "");
    await expect.poll(answers).toBe(true);
  };
}

test("the key moves into a real Secret Service and back, and outlasts a keyring that is absent or locked", async (context) => {
  const tools = ["dbus-daemon", "dbus-send", "gnome-keyring-daemon", "secret-tool"];
  needs(context, tools.every(onPath), `one of ${tools.join(", ")} is not installed`);
  const w = world();
  const [ann, work] = [w.device(), w.dir("work")];
  const keyring = await secretService(w, ann);
  const keyFile = () => read(ann.home, "keys/device.json");
  const key = async () => (await ann.json("/", "doctor")).checks.find(({ name }) => name === "key");
  configure(ann.home, KEYRING);
  write(work, { "a.txt": "one\n" });
  const { id } = await ann.json(work, "save");
  const original = keyFile();
  expect(await key()).toMatchObject({ status: "warning", detail: expect.stringContaining("still in") });

  await Promise.all([keyring("unlocked"), ann.stop()]);
  expect(await key()).toMatchObject({ status: "ok", detail: "in the system keyring" });
  const pointer = keyFile();
  expect(pointer).not.toContain(JSON.parse(original).secret);

  await Promise.all([keyring("locked"), ann.stop()]);
  configure(ann.home, "");
  expect((await ann.fails(work, "log")).code).toBe("keyring-unavailable");
  expect(keyFile()).toBe(pointer);

  await keyring("unlocked");
  expect(await ann.json(work, "log")).toMatchObject([{ id }]);
  expect(keyFile()).toBe(original);
});

test("with macOS's `security`, the key is never an argument, and stays in its file unless it can be read back", async () => {
  const [home, bin] = [scratch(), scratch()];
  const security = `#!/bin/sh
echo "$@" >>${bin}/arguments
if [ "$1" = -i ]; then read line; [ -e ${bin}/forgetful ] || echo "\${line##* }" >${bin}/item; else cat ${bin}/item; fi
`;
  write(bin, { security, forgetful: "" }, 0o755);
  vi.stubEnv("PATH", `${bin}:${process.env.PATH}`);
  onTestFinished(() => void vi.unstubAllEnvs());
  await prepareHome(home);
  configure(home, KEYRING);
  const load = async () => (await loadIdentity(home, systemKeyring("darwin"))).identity.id;
  const id = await load();
  const { secret } = JSON.parse(read(home, "keys/device.json"));
  expect(secret).toMatch(/^[\w-]{43}$/);

  rmSync(join(bin, "forgetful"));
  expect([await load(), await load()]).toEqual([id, id]);
  expect(read(home, "keys/device.json") + read(bin, "arguments")).not.toContain(secret);
  write(bin, { item: "A".repeat(43) });
  await expect(load()).rejects.toMatchObject({ code: "keyring-unavailable" });
});
