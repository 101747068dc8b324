import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  rmSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { Connection } from "../../api/connection.ts";
import { stopDaemon } from "../../api/daemon-process.ts";
import { DIST } from "../../api/home.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { bold, cyan, inert, shellWord } from "../terminal/text.ts";

/** A pretend machine: a home directory, a Waymark home folder, and a current directory. */
export class Machine {
  cwd: string;
  readonly name: string;
  readonly env: Record<string, string | undefined>;
  readonly #sandbox: Sandbox;

  constructor(sandbox: Sandbox, name: string) {
    const home = join(sandbox.root, name);
    mkdirSync(home);
    this.#sandbox = sandbox;
    this.name = name;
    this.cwd = home;
    const { PATH, LANG, TZ, TMPDIR } = process.env;
    this.env = {
      PATH: `${sandbox.bin}${delimiter}${PATH}`,
      LANG,
      TZ,
      TMPDIR,
      USER: "demo",
      HOME: home,
      WAYMARK_HOME: join(home, ".waymark"),
      AWS_EC2_METADATA_DISABLED: "true",
    };
  }

  get api(): Connection {
    return new Connection({ cwd: this.cwd, env: this.env }, "other");
  }

  /** Prints an ordinary command, runs it, prints its output, and returns that. */
  run(program: string, args: string[], { env = this.env, input = "" } = {}): string {
    this.#sandbox.say(`${cyan(`${this.name}$`)} ${bold(inert([program, ...args].map(shellWord).join(" ")))}`);
    const [file, ...leading] = program === "waymark" ? [process.execPath, join(DIST, "waymark.cjs")] : [program];
    const { status, stdout, stderr, error } = spawnSync(file ?? program, [...leading, ...args], {
      cwd: this.cwd,
      env,
      input,
      encoding: "utf8",
    });
    const output = error ? error.message : (stderr + stdout).trimEnd();
    if (output !== "") this.#sandbox.say(inert(output, { multiline: true }).replace(/^/gm, "  "));
    if (status === 0) return stdout;
    throw new WaymarkError(
      "demo-failed",
      `the demo's step \`${program} ${args[0]}\` failed`,
      "its output above names the cause",
    );
  }

  waymark(...args: string[]): string {
    return this.run("waymark", args);
  }
}

/** A scratch directory with machines in it. `close` stops their daemons and removes it all. */
export class Sandbox {
  readonly root = realpathSync(mkdtempSync(join(tmpdir(), "waymark-demo-")));
  /** The first folder on each machine's `PATH`. */
  readonly bin = join(this.root, "bin");
  readonly #machines: Machine[] = [];
  readonly #out: NodeJS.WritableStream;

  constructor(out: NodeJS.WritableStream) {
    this.#out = out;
  }

  machine(name: string): Machine {
    const machine = new Machine(this, name);
    this.#machines.push(machine);
    return machine;
  }

  say(text: string): void {
    this.#out.write(`${text}\n`);
  }

  heading(text: string): void {
    this.say(`\n${bold(`# ${text}`)}`);
  }

  /** Prints `finding` if it holds, and otherwise fails the demo. */
  check(holds: boolean, finding: string): void {
    if (!holds)
      throw new WaymarkError(
        "demo-failed",
        `the demo expected this, and it is not so: ${finding}`,
        "please report it, with the output above",
      );
    this.say(`✓ ${finding}`);
  }

  async close(): Promise<void> {
    await Promise.all(this.#machines.map(({ api }) => stopDaemon(api.home)));
    rmSync(this.root, { recursive: true, force: true });
  }
}

/** Yields each file and symlink under `root`, outside `.git`, with its bytes. */
export function* filesUnder(root: string, prefix = ""): Generator<{ path: string; kind: string; bytes: Buffer }> {
  for (const name of readdirSync(join(root, prefix)).sort()) {
    const path = join(prefix, name);
    const stats = lstatSync(join(root, path));
    if (name === ".git") continue;
    if (stats.isDirectory()) yield* filesUnder(root, path);
    else if (stats.isSymbolicLink()) yield { path, kind: "symlink", bytes: readlinkSync(join(root, path), "buffer") };
    else yield { path, kind: stats.mode & 0o100 ? "executable" : "file", bytes: readFileSync(join(root, path)) };
  }
}

export function fingerprint(root: string): { files: number; hash: string } {
  const hash = createHash("sha256");
  let files = 0;
  for (const { path, kind, bytes } of filesUnder(root)) {
    hash.update(`${path}\0${kind}\0${bytes.length}\0`).update(bytes);
    files++;
  }
  return { files, hash: hash.digest("hex") };
}
