import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { needs, onPath } from "../support/needs.ts";
import { isRunning, read, world, write } from "../support/world.ts";

/** Stands in for both managers: it logs its arguments, and runs the command line that the unit holds. */
const MANAGER = `#!${process.execPath}
const { appendFileSync, existsSync, readFileSync, readdirSync } = require("node:fs");
const { spawn, spawnSync } = require("node:child_process");
const { HOME } = process.env;
const args = process.argv.slice(2);
appendFileSync(HOME + "/calls", args.join(" ") + "\\n");
if (existsSync(HOME + "/no-bus")) process.exit(console.error("Failed to connect to bus") ?? 1);
const systemd = args[0] === "--user";
const folder = HOME + (systemd ? "/.config/systemd/user/" : "/Library/LaunchAgents/");
const unit = readFileSync(folder + readdirSync(folder)[0], "utf8");
const [program, ...rest] = systemd
  ? /ExecStart=(.*)/.exec(unit)[1].split(" ").map((word) => word.replaceAll('"', ""))
  : [.../<array>(.*)<.array>/s.exec(unit)[1].matchAll(/<string>(.*)</g)].map((match) => match[1]);
const env = { HOME, PATH: process.env.PATH, WAYMARK_HOME: /WAYMARK_HOME(?:=|<.key>\\s*<string>)([^"<]*)/.exec(unit)[1] };
if (args.some((word) => /^(start|restart|bootstrap|kickstart)$/.test(word))) {
  const child = spawn(program, rest, { env, detached: true, stdio: "ignore" });
  appendFileSync(HOME + "/started", child.pid + "\\n");
  child.unref();
}
if (args.some((word) => /^(disable|bootout)$/.test(word))) spawnSync(program, [rest[0], "daemon", "stop"], { env });
`;

function withManagers(w) {
  write(w.dir("bin"), { systemctl: MANAGER, launchctl: MANAGER }, 0o755);
  return w.device("ann", { PATH: `${w.path("bin")}:${process.env.PATH}`, AWS_SECRET_ACCESS_KEY: "dummy-secret" });
}

test.for([
  [
    "systemd",
    /^--user daemon-reload\n--user enable (\S+)\n--user restart \1\n--user start \1\n--user disable --now \1\n$/,
  ],
  ["launchd", /^bootstrap gui\/\d+ \S+plist\nkickstart (gui\/\d+\/waymark-\w+)\nbootout \1\n$/],
])(
  "under %s the service takes over from a daemon started on demand, and commands then start the service",
  async ([manager, calls]) => {
    const ann = withManagers(world());
    const last = () => Number(read(ann.userHome, "started").trim().split("\n").at(-1));
    const onDemand = (await ann.json("/", "daemon", "start")).pid;
    const { file, pid } = await ann.json("/", "daemon", "install", "--manager", manager);
    expect([pid, isRunning(onDemand)]).toEqual([last(), false]);
    expect(readFileSync(file, "utf8")).not.toMatch(/dummy-secret|\{\{/);

    // An upgrade replaces the daemon in the same way: it stops it, and starts another.
    await ann.stop();
    const again = (await ann.json("/", "daemon", "start")).pid;
    expect(again).toBe(last());
    expect(again).not.toBe(pid);

    expect(await ann.json("/", "daemon", "uninstall")).toEqual({ removed: file });
    expect([existsSync(file), isRunning(again)]).toEqual([false, false]);
    expect(read(ann.userHome, "calls")).toMatch(calls);
  },
);

test("a manager that is out of reach, or a unit of another installation, never keeps the daemon from starting", async () => {
  const ann = withManagers(world());
  const install = ["daemon", "install", "--manager", "systemd"];
  const { file, lines } = await ann.json("/", ...install, "--print");
  write(ann.userHome, { "no-bus": "" });
  expect((await ann.fails("/", ...install)).message).toContain("Failed to connect to bus");
  expect(existsSync(file)).toBe(false);

  writeFileSync(file, lines.join("\n"));
  await ann.stop();
  expect((await ann.json("/", "daemon", "start")).running).toBe(true);

  writeFileSync(file, lines.join("\n").replace("waymark.cjs", "old/waymark.js"));
  await ann.stop();
  const calls = read(ann.userHome, "calls");
  const { checks } = await ann.json("/", "doctor");
  expect(checks.find(({ name }) => name === "service")).toMatchObject({ status: "warning" });
  expect(read(ann.userHome, "calls")).toBe(calls);
});

test.for(["systemd", "launchd"])("a %s unit has the shell's CA and proxy, but no proxy's login", async (manager) => {
  const env = { NODE_EXTRA_CA_CERTS: "/ca.pem", HTTP_PROXY: "http://open:3128", HTTPS_PROXY: "http://a:b@closed:3128" };
  const { lines } = await world().device("ann", env).json("/", "daemon", "install", "--print", "--manager", manager);
  expect(lines.join()).toMatch(/NODE_EXTRA_CA_CERTS(=|<\/key>,\s*<string>)\/ca\.pem/);
  expect([lines.join().includes("open:3128"), lines.join().includes("closed")]).toEqual([true, false]);
});

test("systemd accepts the unit, and reads an odd home folder's path as it is", async (context) => {
  needs(context, onPath("systemd-analyze"), "systemd is not installed");
  const w = world();
  const home = w.path('50% "of" $HOME\\ & <more>');
  const ann = w.device("ann", { WAYMARK_HOME: home });
  const unit = async (manager) =>
    (await ann.json("/", "daemon", "install", "--print", "--manager", manager)).lines.join("\n");
  write(w.root, { "waymark.service": await unit("systemd") });
  const verify = (more) =>
    spawnSync("systemd-analyze", ["verify", "--user", join(w.root, "waymark.service")], {
      env: { PATH: process.env.PATH, HOME: ann.userHome, XDG_RUNTIME_DIR: w.dir("run"), ...more },
      encoding: "utf8",
    });
  const { status, stderr } = verify();
  expect({ status, complaints: stderr.split("\n").filter((line) => line.includes("waymark")) }).toEqual({
    status: 0,
    complaints: [],
  });
  expect(verify({ SYSTEMD_LOG_LEVEL: "debug" }).stdout).toContain(`Environment: WAYMARK_HOME=${home}\n`);
  expect(await unit("launchd")).toContain('50% "of" $HOME\\ &#38; &#60;more&#62;</string>');
});
