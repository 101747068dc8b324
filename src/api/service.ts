import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { WaymarkError } from "../domain/errors.ts";
import { DIST, lastingNode, userFolder } from "./home.ts";

type Environment = Readonly<Record<string, string | undefined>>;

export const INIT_SYSTEMS = ["systemd", "launchd"] as const;
export type InitSystem = (typeof INIT_SYSTEMS)[number];

export const NATIVE_INIT_SYSTEM: InitSystem = process.platform === "darwin" ? "launchd" : "systemd";

export const SCRIPT = join(DIST, "waymark.cjs");
const TIMEOUT_MS = 40_000;
/** How long to wait for the service. After that a command starts the daemon itself, and so learns what is wrong. */
const START_MS = 10_000;

/** The variables that say how to reach a server, for a space or a workspace that has no settings of its own yet. */
const NETWORK =
  /^((https?|all|no)_proxy|(AWS|CURL)_CA_BUNDLE|NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR)|GIT_SSL_CA(INFO|PATH))$/i;

/** Calls `ask` until it returns something other than null. Null if that does not happen within `ms`. */
export async function eventually<Answer>(ask: () => Promise<Answer | null>, ms = TIMEOUT_MS): Promise<Answer | null> {
  const { setTimeout: pause } = process.getBuiltinModule("node:timers/promises");
  for (const started = performance.now(); performance.now() - started < ms; await pause(25)) {
    const answer = await ask();
    if (answer !== null) return answer;
  }
  return null;
}

interface UnitFormat {
  template: string;
  folder(env: Environment): string;
  escape(value: string, field: string): string;
  /** The text that sets one more variable, whose value is escaped. */
  variable(name: string, value: string): string;
  /** The command lines to run for each action. */
  steps(name: string, file: string): Record<"enable" | "disable" | "start", string[][]> & { isLoaded?: string[][] };
}

const UNIT_FORMATS: Record<InitSystem, UnitFormat> = {
  systemd: {
    template: "waymark.service",
    folder: (env) => join(env.XDG_CONFIG_HOME || join(userFolder(env), ".config"), "systemd", "user"),
    // Only a command's arguments have variables expanded.
    escape: (value, field) => value.replace(/["\\]/g, "\\$&").replace(field === "script" ? /[%$]/g : /%/g, "$&$&"),
    variable: (name, value) => ` "${name}=${value}"`,
    steps(name) {
      const systemctl = (...args: string[]): string[] => ["systemctl", "--user", ...args];
      const unit = `${name}.service`;
      return {
        enable: [systemctl("daemon-reload"), systemctl("enable", unit), systemctl("restart", unit)],
        disable: [systemctl("disable", "--now", unit)],
        start: [systemctl("start", unit)],
      };
    },
  },
  launchd: {
    template: "waymark.plist",
    folder: (env) => join(userFolder(env), "Library", "LaunchAgents"),
    escape: (value) => value.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`),
    variable: (name, value) => `\n    <key>${name}</key>\n    <string>${value}</string>`,
    steps(name, file) {
      const domain = `gui/${process.getuid?.()}`;
      return {
        enable: [["launchctl", "bootstrap", domain, file]],
        disable: [["launchctl", "bootout", `${domain}/${name}`]],
        start: [["launchctl", "kickstart", `${domain}/${name}`]],
        isLoaded: [["launchctl", "print", `${domain}/${name}`]],
      };
    },
  },
};

/** The unit that runs one home folder's daemon. Its file is the only record that it is installed. */
export class Service {
  readonly manager: InitSystem;
  readonly name: string;
  readonly file: string;
  readonly #home: string;
  readonly #env: Environment;
  readonly #format: UnitFormat;

  constructor(manager: InitSystem, home: string, env: Environment) {
    const { createHash } = process.getBuiltinModule("node:crypto");
    this.manager = manager;
    this.name = `waymark-${createHash("sha256").update(home).digest("hex").slice(0, 8)}`;
    this.#home = home;
    this.#env = env;
    this.#format = UNIT_FORMATS[manager];
    this.file = join(this.#format.folder(env), this.#format.template.replace("waymark", this.name));
  }

  static installed(home: string, env: Environment): Service | undefined {
    return INIT_SYSTEMS.map((manager) => new Service(manager, home, env)).find(({ file }) => existsSync(file));
  }

  /** False once Waymark or Node has moved, as it does under a version manager: the unit would run the old one. */
  get isCurrent(): boolean {
    const text = readFileSync(this.file, "utf8");
    const { escape: escaped } = this.#format;
    return text.includes(escaped(SCRIPT, "script")) && text.includes(escaped(lastingNode(), "node"));
  }

  /** Returns the unit's text. It holds no credentials: the daemon gets them from commands and the AWS SDK's files. */
  text(): string {
    const path = this.#env.PATH ?? "/usr/local/bin:/usr/bin:/bin";
    const values: Record<string, string> = {
      name: this.name,
      node: lastingNode(),
      script: SCRIPT,
      home: this.#home,
      path,
    };
    // A proxy's address with an @ holds a login.
    const network = Object.entries(this.#env)
      .filter(([name, value]) => NETWORK.test(name) && value && !/[@\p{Cc}]/u.test(value))
      .map(([name, value = ""]) => this.#format.variable(name, this.#format.escape(value, name)));
    const template = readFileSync(join(DIST, "..", "infra", this.#format.template), "utf8");
    return template.replace(/\{\{(\w+)\}\}/g, (_, field: string) => {
      if (field === "network") return network.join("");
      const value = values[field] ?? "";
      if (!/\p{Cc}/u.test(value)) return this.#format.escape(value, field);
      throw new WaymarkError(
        "service-failed",
        `a unit cannot hold the path ${value}`,
        "use one with no control character",
      );
    });
  }

  /** Writes and enables the unit, replacing an earlier one. If the service manager refuses, no file is left. */
  install(): void {
    const text = this.text();
    if (existsSync(this.file)) this.#run("disable");
    mkdirSync(dirname(this.file), { recursive: true });
    writeFileSync(this.file, text, { mode: 0o644 });
    let refusal = this.#run("enable");
    if (refusal !== null && this.#unload()) refusal = this.#run("enable");
    if (refusal === null) return;
    this.uninstall();
    throw new WaymarkError(
      "service-failed",
      `${this.manager} did not take the unit: ${refusal}`,
      "run this in a login session; or do without a service, since every command starts the daemon",
    );
  }

  /** Disables the unit and deletes its file, even if disabling fails. Returns the service manager's error, or null. */
  uninstall(): string | null {
    const refusal = this.#run("disable");
    rmSync(this.file, { force: true });
    return refusal;
  }

  /** Has the manager start the daemon. False if the unit is stale, or that did not bring one up. */
  async start(answers: () => Promise<unknown>): Promise<boolean> {
    return this.isCurrent && this.#run("start") === null && (await eventually(answers, START_MS)) !== null;
  }

  /**
   * Waits until launchd has let go of an earlier job of this name. `bootout` returns before the job has ended, and until
   * then `bootstrap` fails. False if the job stays, or the manager is one that needs no such wait.
   */
  #unload(): boolean {
    if (!this.#format.steps(this.name, this.file).isLoaded) return false;
    this.#run("disable");
    for (const started = performance.now(); performance.now() - started < TIMEOUT_MS; ) {
      if (this.#run("isLoaded") !== null) return true;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
    }
    return false;
  }

  /** Runs an action's commands. Returns null if all succeed, and otherwise the first error. */
  #run(action: keyof ReturnType<UnitFormat["steps"]>): string | null {
    const { spawnSync } = process.getBuiltinModule("node:child_process");
    for (const [program = "", ...args] of this.#format.steps(this.name, this.file)[action] ?? []) {
      const { status, stderr, error } = spawnSync(program, args, {
        env: this.#env,
        timeout: TIMEOUT_MS,
        encoding: "utf8",
      });
      if (status !== 0) return error?.message ?? (stderr.trim() || `${program} failed`);
    }
    return null;
  }
}
