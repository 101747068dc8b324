import { join } from "node:path";
import type { Clock } from "../clock.ts";
import type { Identity } from "../crypto/identity.ts";
import type { DeviceEvent } from "../events.ts";
import type { Git } from "../git/git.ts";
import { ObjectStore } from "../git/objects.ts";
import type { SessionId, SpaceId } from "../ids.ts";
import { receiveLimits } from "../settings.ts";
import type { Card } from "../space/epochs.ts";
import type { Database } from "../store/database.ts";
import type { StoreOpener } from "../store/open.ts";
import { Holdings } from "../sync/holdings.ts";
import type { Threads } from "../threads.ts";
import type { SessionHeader } from "../timeline/facts.ts";
import { WatchQueue } from "../workspace/watch-queue.ts";
import { Captures } from "./captures.ts";
import { Gate } from "./gate.ts";
import { SettingsFiles } from "./settings-files.ts";
import { Spaces } from "./spaces.ts";
import { Workspaces } from "./workspaces.ts";

export interface DeviceOptions {
  home: string;
  database: Database;
  clock: Clock;
  git: Git;
  identity: Identity;
  openStore: StoreOpener;
  threads: Threads;
  /** Differs between copies of one home folder, so that each writes a log of its own. */
  copy: string;
  /** The machine's name, and its user's login and home directory. */
  machine: { name: string; user: string; home: string };
}

/** All that one device knows. The use cases in this folder are functions of it. */
export class Device {
  readonly options: DeviceOptions;
  readonly database: Database;
  readonly clock: Clock;
  readonly git: Git;
  readonly identity: Identity;
  readonly settings: SettingsFiles;
  readonly spaces: Spaces;
  readonly workspaces: Workspaces;
  readonly captures: Captures;
  readonly queue: WatchQueue;
  /** Every use case, and all background work that stores objects, runs inside `gate.shared`. */
  readonly gate = new Gate();
  readonly #listeners = new Set<(event: DeviceEvent) => void>();
  readonly #holdings = new Map<string, Promise<Holdings>>();

  private constructor(options: DeviceOptions) {
    this.options = options;
    this.database = options.database;
    this.clock = options.clock;
    this.git = options.git;
    this.identity = options.identity;
    this.settings = new SettingsFiles(options.home);
    this.queue = new WatchQueue(join(options.home, "run", "cookies"));
    this.spaces = new Spaces(this);
    this.workspaces = new Workspaces(this);
    this.captures = new Captures(options.database);
  }

  static async open(options: DeviceOptions): Promise<Device> {
    const device = new Device(options);
    await Promise.all([device.spaces.load(), device.workspaces.load()]);
    return device;
  }

  /** Returns the function that ends the subscription. */
  subscribe(listener: (event: DeviceEvent) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  emit(event: DeviceEvent): void {
    for (const listener of this.#listeners) listener(event);
  }

  /** Spaces share nothing, so a member of one can never name an object of another. */
  holdings(space: SpaceId, { project, format }: Pick<SessionHeader, "project" | "format">): Promise<Holdings> {
    const name = `${space}-${project}-${format}`;
    let holdings = this.#holdings.get(name);
    if (!holdings) {
      const opening = ObjectStore.open(
        this.git,
        join(this.options.home, "objects", name),
        format,
        () => receiveLimits(this.settings.orDefaults(null)),
        this.options.threads,
      );
      holdings = opening.then((objects) => new Holdings(objects, this.database, name));
      holdings.catch(() => this.#holdings.delete(name));
      this.#holdings.set(name, holdings);
    }
    return holdings;
  }

  /** The object store of a session, without loading its timeline. */
  async holdingsAt({ space, session }: { space: SpaceId; session: SessionId }): Promise<Holdings | undefined> {
    const header = (await this.spaces.get(space)?.replica.catalogue())?.session(session);
    return header && this.holdings(space, header);
  }

  /** The names under which this device enters a space. */
  async card(): Promise<Card> {
    const { name, user } = this.settings.at(null).device;
    const { machine } = this.options;
    return {
      device: name ?? machine.name,
      user: user ?? ((await this.git.ask(["config", "--get", "user.name"])) || machine.user),
    };
  }

  async close(): Promise<void> {
    this.spaces.disconnect();
    await this.workspaces.release();
    this.queue.close();
    for (const holdings of await Promise.allSettled(this.#holdings.values())) {
      if (holdings.status === "fulfilled") holdings.value.objects.close();
    }
  }
}
