import pLimit from "p-limit";
import { type Call, unattended } from "../src/call.ts";
import { explain } from "../src/errors.ts";
import { checkBasesFrom } from "../src/session/update/watch-base.ts";
import type { Host } from "./host.ts";

const SECOND = 1000;
const TICK_MS = 5 * SECOND;
/** How old the last check may be: for someone who asks, while the workspace is in use, and otherwise. */
const FRESH_MS = { asked: 10 * SECOND, inUse: 60 * SECOND, idle: 900 * SECOND };
const IN_USE_MS = 900 * SECOND;

interface Watched {
  checked: number;
  used: number;
  busy: boolean;
  problem: string | null;
}

/** Asks each workspace's git remote, now and then, whether the base has moved. */
export class BaseSchedule {
  static readonly #all = new WeakMap<Host["device"], BaseSchedule>();
  readonly #host: Host;
  readonly #watched = new Map<string, Watched>();
  readonly #limit = pLimit(2);
  readonly #underWay = new Set<Promise<void>>();
  #env: Call["env"] = {};

  /** The daemon's one schedule, started by the first feature that needs it. */
  static of(host: Host): BaseSchedule {
    const schedule = BaseSchedule.#all.get(host.device) ?? new BaseSchedule(host);
    BaseSchedule.#all.set(host.device, schedule);
    return schedule;
  }

  private constructor(host: Host) {
    this.#host = host;
    const timer = setInterval(
      () => this.#checkOlderThan(({ used }) => (performance.now() - used < IN_USE_MS ? FRESH_MS.inUse : FRESH_MS.idle)),
      TICK_MS,
    );
    host.device.subscribe((event) => {
      if (event.type === "workspace") this.#at(event.path).used = performance.now();
    });
    host.stopping.addEventListener("abort", () => clearInterval(timer));
    host.onStop(() => Promise.all(this.#underWay));
  }

  /** Someone looked at a workspace, so a check follows soon. Their SSH agent serves it; nothing that could prompt does. */
  asked(root: string, { env }: Call): void {
    if (env.SSH_AUTH_SOCK) this.#env = { SSH_AUTH_SOCK: env.SSH_AUTH_SOCK };
    const watched = this.#at(root);
    watched.used = performance.now();
    this.#checkOlderThan((other) => (other === watched ? FRESH_MS.asked : Number.POSITIVE_INFINITY));
  }

  /** One that is new to this run is first checked soon after, and not in the midst of the command that opened it. */
  #at(root: string): Watched {
    const now = performance.now();
    const watched = this.#watched.get(root) ?? {
      checked: now - FRESH_MS.inUse + TICK_MS,
      used: now,
      busy: false,
      problem: null,
    };
    this.#watched.set(root, watched);
    return watched;
  }

  #checkOlderThan(freshFor: (watched: Watched) => number): void {
    for (const { root } of this.#host.stopping.aborted ? [] : this.#host.device.workspaces.all()) {
      const watched = this.#at(root);
      if (watched.busy || performance.now() - watched.checked < freshFor(watched)) continue;
      watched.busy = true;
      const check = this.#limit(() => this.#check(root, watched)).finally(() => this.#underWay.delete(check));
      this.#underWay.add(check);
    }
  }

  async #check(root: string, watched: Watched): Promise<void> {
    const { device, log, stopping } = this.#host;
    try {
      await checkBasesFrom(device, root, { ...unattended, env: this.#env, signal: stopping });
      watched.problem = null;
    } catch (error) {
      const { code } = explain(error);
      if (code !== watched.problem && !stopping.aborted) log.failure("base-check", error);
      watched.problem = code;
    }
    // A remote that refuses is not asked again at every `status`.
    Object.assign(watched, { busy: false, checked: performance.now() + (watched.problem ? FRESH_MS.inUse : 0) });
  }
}
