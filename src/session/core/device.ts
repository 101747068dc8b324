import { join } from "node:path";
import { receiveLimits } from "../../config/settings.ts";
import type { Identity } from "../../crypto/identity.ts";
import type { Database } from "../../database/database.ts";
import type { TableDefinition } from "../../database/table.ts";
import { Table } from "../../database/table.ts";
import type { DeviceEvent } from "../../domain/events.ts";
import type { SessionId, SpaceId } from "../../domain/ids.ts";
import type { Bounds } from "../../git/objects/bounds.ts";
import { ObjectStore } from "../../git/objects/object-store.ts";
import type { Git } from "../../git/process/git.ts";
import type { Clock } from "../../runtime/clock.ts";
import { type Shell, withoutShell } from "../../runtime/shell.ts";
import type { Threads } from "../../runtime/threads.ts";
import { OWN_UMASK } from "../../runtime/umask.ts";
import type { Card } from "../../space/epochs.ts";
import { directoryOf } from "../../store/location.ts";
import type { StoreOpener } from "../../store/open.ts";
import { LocalObjects } from "../../sync/local-objects.ts";
import type { SessionHeader } from "../../timeline/facts.ts";
import { SPACE_SHELLS } from "../shells/space-shells.ts";
import { WORKSPACE_SHELLS } from "../shells/workspace-shells.ts";
import { ACCESS } from "../state/access-table.ts";
import { CAPTURES, Captures } from "../state/captures.ts";
import { CARRIED_REVISIONS } from "../state/carried-revisions.ts";
import { CLOSED_DIRECTORIES } from "../state/closed-directories.ts";
import { CollectionLock } from "../state/collection-lock.ts";
import { DERIVED } from "../state/derived.ts";
import { KEPT_CAPTURES, KeptWork } from "../state/kept-work.ts";
import { realPath } from "../state/paths.ts";
import { SettingsFiles } from "../state/settings-files.ts";
import { UNDO_STEPS, UndoLog } from "../state/undo-log.ts";
import { WorkDirectories } from "../state/work-directories.ts";
import { WORKSPACES, WorkspaceRegistry } from "../state/workspace-registry.ts";
import { EXACT_CONTENTS } from "./exact-contents.ts";
import type { Feature } from "./feature.ts";
import { LEFT_MERGES } from "./left-merges.ts";
import { UNCOPIED_PROJECTS } from "./remote-dependence.ts";
import { UNFINISHED_SPACES, UNSHOWN_PHRASES } from "./space-creation.ts";
import { CHOICES, SPACES, Spaces } from "./spaces.ts";
import { Workspaces } from "./workspaces.ts";

interface DeviceOptions {
  home: string;
  database: Database;
  clock: Clock;
  git: Git;
  /** The shell that started the daemon. */
  shell?: Shell;
  identity: Identity;
  openStore: StoreOpener;
  threads: Threads;
  /** Differs between copies of one home folder, so that each writes a log of its own. */
  copy: string;
  /** The machine's name, and its user's login and home directory. */
  machine: { name: string; user: string; home: string };
  features: Feature[];
}

const CORE_TABLES = [
  SPACES,
  CHOICES,
  UNFINISHED_SPACES,
  UNSHOWN_PHRASES,
  WORKSPACES,
  UNDO_STEPS,
  CAPTURES,
  KEPT_CAPTURES,
  CLOSED_DIRECTORIES,
  LEFT_MERGES,
  UNCOPIED_PROJECTS,
  ACCESS,
  EXACT_CONTENTS,
  CARRIED_REVISIONS,
  DERIVED,
  SPACE_SHELLS,
  WORKSPACE_SHELLS,
];

/**
 * The state that all use cases share: the spaces, the workspaces and the captures. A service that only some need, such
 * as the updaters, is not here: the daemon passes it to those.
 */
export class Device {
  readonly home: string;
  readonly database: Database;
  readonly clock: Clock;
  /** Runs git in the current shell. */
  readonly git: Git;
  /** The shell for work that belongs to no caller, space or workspace. */
  readonly shell: Shell;
  readonly identity: Identity;
  readonly openStore: StoreOpener;
  readonly threads: Threads;
  readonly copy: string;
  readonly machine: DeviceOptions["machine"];
  readonly features: Feature[];
  /** The tables of the core and of every feature. */
  readonly tables: TableDefinition[];
  readonly settings: SettingsFiles;
  readonly spaces: Spaces;
  readonly workspaces: Workspaces;
  readonly directories: WorkDirectories;
  readonly captures: Captures;
  readonly keptWork: KeptWork;
  readonly undoLog: UndoLog;
  /** Every use case, and all background work that stores objects, runs inside `collectionLock.shared`. */
  readonly collectionLock = new CollectionLock();
  readonly #listeners = new Set<(event: DeviceEvent) => void>();
  readonly #localObjects = new Map<string, Promise<LocalObjects>>();

  private constructor(options: DeviceOptions, registry: WorkspaceRegistry) {
    const { home, database, clock, git, features } = options;
    this.home = home;
    this.database = database;
    this.clock = clock;
    this.git = git;
    this.shell = options.shell ?? { env: {}, umask: OWN_UMASK, of: "daemon" };
    this.identity = options.identity;
    this.openStore = options.openStore;
    this.threads = options.threads;
    this.copy = options.copy;
    this.machine = options.machine;
    this.features = features;
    this.tables = [...CORE_TABLES, ...features.flatMap(({ tables }) => tables)];
    this.settings = new SettingsFiles(home);
    this.spaces = new Spaces(this);
    this.workspaces = new Workspaces(this, registry);
    this.directories = new WorkDirectories({ home, database, clock, git, excluded: () => this.#ownFolders() });
    this.captures = new Captures(database);
    this.keptWork = new KeptWork(database, (name, format) => this.#openObjects(name, format));
    this.undoLog = new UndoLog(database);
  }

  static async open(options: DeviceOptions): Promise<Device> {
    const registry = new WorkspaceRegistry(options.database);
    const device = new Device(options, registry);
    await Promise.all([device.spaces.load(), registry.load(), device.workspaces.shells.load()]);
    // A damaged capture must not keep the daemon from starting.
    const mended = await device.captures.mendDisplaced().catch(() => []);
    if (mended.length > 0) await options.database.write(mended);
    return device;
  }

  /** Opens a table. Throws if no feature lists it, because erasing a session or moving a workspace would miss its rows. */
  table<Row>(definition: TableDefinition<Row>, partition?: string): Table<Row> {
    if (this.tables.includes(definition)) return new Table(this.database, definition, partition);
    throw new Error(`the table ${definition.name} is not listed by its owner, ${definition.owner}`);
  }

  /** Calls `listener` with every event, and returns the function that ends the subscription. */
  subscribe(listener: (event: DeviceEvent) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Listeners start background work, so they do not run in the shell of the request that caused the event. */
  emit(event: DeviceEvent): void {
    for (const listener of this.#listeners) withoutShell(() => listener(event));
  }

  /** Opens a project's object store in a space. Spaces share no store, so a member of one cannot name another's objects. */
  localObjects(space: SpaceId, { project, format }: Pick<SessionHeader, "project" | "format">): Promise<LocalObjects> {
    const name = `${space}-${project}-${format}`;
    let localObjects = this.#localObjects.get(name);
    if (!localObjects) {
      localObjects = this.#openObjects(name, format).then((objects) => new LocalObjects(objects, this.database, name));
      localObjects.catch(() => this.#localObjects.delete(name));
      this.#localObjects.set(name, localObjects);
    }
    return localObjects;
  }

  /** The object store of a session, without loading its timeline. */
  async localObjectsAt({ space, session }: { space: SpaceId; session: SessionId }): Promise<LocalObjects | undefined> {
    const header = (await this.spaces.get(space)?.replica.catalogue())?.session(session);
    return header && this.localObjects(space, header);
  }

  /** Returns the device name and the user name that this device gives when it enters a space. */
  async card(): Promise<Card> {
    const { name, user } = this.settings.at(null).device;
    const { machine } = this;
    return {
      device: name ?? machine.name,
      user: user ?? ((await this.git.ask(["config", "--get", "user.name"])) || machine.user),
    };
  }

  async close(): Promise<void> {
    this.spaces.disconnect();
    await this.workspaces.drain();
    this.directories.closeAll();
    await this.keptWork.close();
    for (const localObjects of await Promise.allSettled(this.#localObjects.values())) {
      if (localObjects.status === "fulfilled") localObjects.value.objects.close();
    }
  }

  #openObjects(name: string, format: SessionHeader["format"]): Promise<ObjectStore> {
    const bounds = (): Bounds => receiveLimits(this.settings.orDefaults(null));
    return ObjectStore.open(this.git, join(this.home, "objects", name), format, bounds, this.threads);
  }

  /** The home folder and the stores that are on this disk. */
  #ownFolders(): string[] {
    return [this.home, ...this.spaces.all().flatMap(({ location }) => directoryOf(location) ?? [])].map(realPath);
  }
}
