// Real devices for end-to-end tests: the built command line, real daemons, real repositories.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, lstatSync, mkdirSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { s3Bucket } from "./ceph.ts";
import { scratch } from "./scratch.ts";

export const DIST = join(import.meta.dirname, "..", "..", "dist");
export const CLI = join(DIST, "waymark.cjs");

const AUTHOR = { NAME: "Test Author", EMAIL: "author@example.com" };
const identity = Object.fromEntries(
  ["AUTHOR", "COMMITTER"].flatMap((role) =>
    Object.entries(AUTHOR).map(([key, value]) => [`GIT_${role}_${key}`, value]),
  ),
);

export function git(cwd, ...args) {
  const options = { cwd, env: { ...process.env, ...identity }, stdio: "pipe", maxBuffer: 2 ** 30 };
  return execFileSync("git", ["-c", "protocol.file.allow=always", ...args], options)
    .toString()
    .trimEnd();
}

/** Writes files, given as `{ "a/b.txt": "text" }`. */
export function write(root, files, mode) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
    if (mode) chmodSync(join(root, path), mode);
  }
}

export const read = (root, path) => readFileSync(join(root, path), "utf8");

export function commit(root, files = {}, message = "change") {
  write(root, files);
  git(root, "add", "-A");
  git(root, "commit", "-q", "--allow-empty", "-m", message);
  return git(root, "rev-parse", "HEAD");
}

/** Every file and symlink outside `.git`, with its exact name, kind and bytes (as latin1), for comparing trees. */
export function tree(root, prefix = "") {
  const at = (path) => Buffer.concat([Buffer.from(`${root}/`), Buffer.from(path, "latin1")]);
  const found = {};
  for (const name of readdirSync(at(prefix), "latin1").filter((entry) => entry !== ".git")) {
    const [path, stats] = [prefix + name, lstatSync(at(prefix + name))];
    if (stats.isDirectory()) Object.assign(found, tree(root, `${path}/`));
    else if (stats.isSymbolicLink()) found[path] = `-> ${readlinkSync(at(path), "latin1")}`;
    else if (stats.isFile()) found[path] = (stats.mode & 0o100 ? "+x " : "") + readFileSync(at(path), "latin1");
  }
  return found;
}

export function isRunning(pid) {
  try {
    // A zombie that still has threads ("l") still has its socket.
    return !/^Z[^l]*$/.test(
      execFileSync("ps", ["-o", "stat=", "-p", String(pid)])
        .toString()
        .trim(),
    );
  } catch {
    return false;
  }
}

/** One device, with a home of its own. Its methods take the directory to run in, then the command line. */
export class TestDevice {
  constructor(root, name, env = {}) {
    this.name = name;
    this.userHome = join(root, `${name}-home`);
    this.home = join(this.userHome, "wm");
    write(this.userHome, { ".gitconfig": `[user]\nname = ${name}-user\nemail = ${name}@example.com\n` });
    this.env = {
      PATH: process.env.PATH,
      HOME: this.userHome,
      WAYMARK_HOME: this.home,
      GIT_CONFIG_NOSYSTEM: "1",
      AWS_EC2_METADATA_DISABLED: "true",
      ...env,
    };
    if (process.env.WAYMARK_TEST_NO_WATCHER)
      this.env.NODE_OPTIONS = `--require "${join(import.meta.dirname, "no-watcher.cjs")}" ${env.NODE_OPTIONS ?? ""}`;
    /** For `spawn`: `uid`, say. */
    this.spawnOptions = {};
    this.cli = CLI;
    this.configure("");
  }

  /** Replaces config.toml; the device's name stays. */
  configure(toml) {
    write(this.home, { "config.toml": `${toml}\n[device]\nname = "${this.name}-device"\n` });
  }

  /** The command as it is installed. Node is named for another build, which may not be executable, and for a bare `PATH`. */
  get command() {
    return this.cli === CLI && this.env.PATH?.includes(process.env.PATH) ? [CLI] : [process.execPath, this.cli];
  }

  start(cwd, ...args) {
    const [program, ...rest] = [...this.command, ...args];
    return spawn(program, rest, { cwd, env: this.env, ...this.spawnOptions });
  }

  /** Resolves to `{ status, stdout, stderr, bytes }`. A last argument `{ input }` is the standard input. */
  async run(cwd, ...args) {
    const { input } = typeof args.at(-1) === "object" ? args.pop() : {};
    const child = this.start(cwd, ...args);
    child.stdin.on("error", () => {}).end(input);
    const [out, err, [status]] = await Promise.all([
      child.stdout.toArray(),
      child.stderr.toArray(),
      once(child, "close"),
    ]);
    const bytes = Buffer.concat(out);
    return { status, stdout: bytes.toString(), stderr: Buffer.concat(err).toString(), bytes };
  }

  /** The command must succeed. Resolves to its JSON. */
  async json(cwd, ...args) {
    const { status, stdout, stderr } = await this.run(cwd, "--json", ...args);
    expect(status, `waymark ${args.join(" ")}\n${stdout}${stderr}`).toBe(0);
    return JSON.parse(stdout);
  }

  /** The command must succeed. Resolves to what a person sees. */
  async text(cwd, ...args) {
    const { status, stdout, stderr } = await this.run(cwd, ...args);
    expect(status, `waymark ${args.join(" ")}\n${stdout}${stderr}`).toBe(0);
    return stderr + stdout;
  }

  /** The command must fail, with a cause and a next step. Resolves to `{ status, code, message, hint }`. */
  async fails(cwd, ...args) {
    const { status, stdout, stderr } = await this.run(cwd, "--json", ...args);
    expect(status, `waymark ${args.join(" ")}\n${stdout}${stderr}`).not.toBe(0);
    const { error } = JSON.parse(stdout);
    expect(error).toEqual({
      code: expect.not.stringMatching(/^internal$/),
      message: expect.stringMatching(/\S/),
      hint: expect.stringMatching(/\S/),
    });
    expect(stdout + stderr).not.toMatch(/^\s+at .*:\d+/m);
    return { status, ...error };
  }

  /** The SDK's client for this device: much quicker than a process for each command. */
  async api(cwd = this.userHome) {
    const { connect } = await import(join(DIST, "sdk.js"));
    return connect({ cwd, env: this.env });
  }

  async pid() {
    return (await this.json("/", "daemon", "status")).pid;
  }

  /** `kill -9`, and waits until the daemon is gone. */
  async kill(pid) {
    const id = pid ?? (await this.pid());
    process.kill(id, "SIGKILL");
    await expect.poll(() => isRunning(id)).toBe(false);
  }

  stop() {
    return this.run("/", "daemon", "stop");
  }
}

/** A scratch directory for one test. The daemons of its devices are stopped when the test ends. */
export function world() {
  const root = scratch();
  const devices = [];
  onTestFinished(() => Promise.all(devices.map((device) => device.stop())));
  const self = {
    root,
    path: (...names) => join(root, ...names),
    dir(name) {
      mkdirSync(join(root, name), { recursive: true });
      return join(root, name);
    },
    device(name = "ann", env = {}) {
      devices.push(new TestDevice(root, name, env));
      return devices.at(-1);
    },
    /** A repository on `main` with one commit, pushed to the bare repository `<name>.git` unless `remote` is false. */
    repo(files = { "a.txt": "one\n" }, { name = "repo", remote = true, init = [] } = {}) {
      const path = self.dir(name);
      git(path, "init", "-q", "-b", "main", ...init);
      commit(path, files, "first");
      if (remote) {
        git(root, "clone", "-q", "--bare", path, `${path}.git`);
        git(path, "remote", "add", "origin", `${path}.git`);
        git(path, "fetch", "-q", "origin");
      }
      return path;
    },
    clone(repo, name = "clone") {
      git(root, "clone", "-q", `${repo}.git`, name);
      return join(root, name);
    },
    /** `{ url, env }` for a new store: a folder, or a bucket on Ceph behind a proxy, as `s3Bucket` gives it. */
    store(context, kind = "folder") {
      return kind === "folder" ? { url: join(root, "store"), env: {} } : s3Bucket(context, { proxy: {} });
    },
    /** Two devices in one space. */
    async pair(store = self.store(), ...initArgs) {
      const [ann, bob] = [self.device("ann", store.env), self.device("bob", store.env)];
      const [{ space, recoveryPhrase }] = await Promise.all([
        ann.json(root, "init", "--store", store.url, ...initArgs),
        bob.json(root, "daemon", "start"),
      ]);
      await bob.json(root, "join", (await ann.json(root, "invite", "--space", space)).code);
      return { ann, bob, store, space, recoveryPhrase };
    },
  };
  return self;
}
