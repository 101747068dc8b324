import { MINUTE, SECOND } from "../../src/runtime/durations.ts";
import type { Device } from "../../src/session/core/device.ts";
import { expiredAccess } from "../../src/session/state/access-table.ts";
import { compactDefaultStores } from "../../src/session/upkeep/default-store.ts";
import { markOvergrown } from "../../src/session/upkeep/overgrown.ts";
import { tidy } from "../../src/session/upkeep/safety-net.ts";
import type { Log } from "../machine/log.ts";

const TIDY_EVERY_MS = 10 * MINUTE;
/** While nothing is saved or captured, only expiry can give it work. */
const IDLE_TIDY_EVERY_MS = 120 * MINUTE;
/** The wait after the daemon starts, and after a workspace gets another anchor, which may have linked new packs. */
const TIDY_SOON_MS = 2 * SECOND;

/** Deletes expired captures and the objects that nothing needs, now and then. */
export class TidySchedule {
  readonly #device: Device;
  readonly #log: Log;
  /** The commit of the anchor that each workspace last had. */
  readonly #anchors: Map<string, string | null>;
  #tidying: NodeJS.Timeout | undefined;
  /** Rounds of tidying run one after another. */
  #round = Promise.resolve();
  #stopped = false;
  /** Whether the next round is the late one of a device on which nothing has happened since the last. */
  #isIdle = false;
  #hasChanged = true;

  constructor(device: Device, log: Log) {
    this.#device = device;
    this.#log = log;
    this.#anchors = new Map(device.workspaces.all().map(({ root, anchor }) => [root, anchor.commit]));
    device.directories.onEdit(() => this.#noteChange());
    device.subscribe((event) => {
      this.#noteChange();
      if (event.type === "workspace") this.#noteAnchor(event.path);
    });
    this.#tidyIn(TIDY_SOON_MS);
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#tidying);
  }

  #noteChange(): void {
    this.#hasChanged = true;
    if (this.#isIdle) this.#tidyIn(TIDY_EVERY_MS);
  }

  #noteAnchor(root: string): void {
    const anchor = this.#device.workspaces.get(root)?.anchor.commit;
    if (anchor === undefined || anchor === this.#anchors.get(root)) return;
    this.#anchors.set(root, anchor);
    this.#tidyIn(TIDY_SOON_MS);
  }

  #tidyIn(ms: number, survey = true): void {
    clearTimeout(this.#tidying);
    this.#isIdle = ms === IDLE_TIDY_EVERY_MS;
    if (this.#stopped) return;
    const timer = setTimeout(() => {
      this.#round = this.#round.then(async () => {
        const next = this.#hasChanged ? TIDY_EVERY_MS : IDLE_TIDY_EVERY_MS;
        this.#hasChanged = false;
        const done = await this.#tidy(survey);
        // Another round may have been asked for meanwhile.
        if (this.#tidying === timer) this.#tidyIn(done ? (this.#hasChanged ? TIDY_EVERY_MS : next) : SECOND, done);
      });
    }, ms);
    this.#tidying = timer;
  }

  /** Returns false if the device was busy. The survey runs beside other work, and is not repeated for another try. */
  async #tidy(survey: boolean): Promise<boolean> {
    const device = this.#device;
    const attempt = async <Result>(work: () => Promise<Result>): Promise<Result | undefined> => {
      try {
        return this.#stopped ? undefined : await work();
      } catch (error) {
        this.#log.failure("tidy", error);
        return undefined;
      }
    };
    if (survey) {
      await attempt(() => device.collectionLock.shared(() => markOvergrown(device)));
      await attempt(() => device.collectionLock.shared(() => compactDefaultStores(device)));
      await attempt(async () => device.database.write(await expiredAccess(device.database, device.clock.now())));
    }
    return (await attempt(() => tidy(device))) ?? true;
  }
}
