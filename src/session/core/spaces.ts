import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import pLimit from "p-limit";
import * as z from "zod";
import type { Change } from "../../database/database.ts";
import { defineTable, Table } from "../../database/table.ts";
import { WaymarkError } from "../../domain/errors.ts";
import { SpaceId } from "../../domain/ids.ts";
import { pick } from "../../domain/pick.ts";
import { currentShell } from "../../runtime/shell.ts";
import { wrongStore } from "../../space/door.ts";
import { Membership } from "../../space/membership.ts";
import { describeLocation, parseLocation, type StoreLocation, settleLocation } from "../../store/location.ts";
import type { OpenStore } from "../../store/open.ts";
import type { Device } from "./device.ts";
import { PERSONAL, Space, SpaceRecord } from "./space.ts";
import { finishedSpaceIn, UNFINISHED_SPACES } from "./space-creation.ts";

export const SPACES = defineTable({ name: "spaces", owner: "core", scope: "space", row: SpaceRecord });
export const CHOICES = defineTable({
  name: "choices",
  owner: "core",
  scope: "device",
  row: z.object({ space: SpaceId }),
});

/** Loads, finds and creates the spaces that this device is in. */
export class Spaces {
  /** Held while a space is created, joined or moved to another store. */
  readonly lock = pLimit(1);
  /** Held while a space's address is written. */
  readonly #writing = pLimit(1);
  readonly #device: Device;
  readonly #records: Table<SpaceRecord>;
  readonly #choices: Table<{ space: SpaceId }>;
  readonly #spaces = new Map<SpaceId, Space>();
  #default: SpaceId | undefined;
  #personal: SpaceId | undefined;

  constructor(device: Device) {
    this.#device = device;
    this.#records = new Table(device.database, SPACES);
    this.#choices = new Table(device.database, CHOICES);
  }

  async load(): Promise<void> {
    for (const record of await this.#records.values()) {
      const membership = await Membership.load(this.#device, record.credentials);
      const space = new Space(this.#device, membership, record);
      await space.shells.load();
      this.#spaces.set(space.id, space);
    }
    await this.#loadChoices();
  }

  all(): Space[] {
    return [...this.#spaces.values()];
  }

  get(id: SpaceId): Space | undefined {
    return this.#spaces.get(id);
  }

  /**
   * The space for new sessions. If a team has revoked this device, it is the personal space, so that other work goes
   * on.
   */
  get default(): Space | undefined {
    const chosen = this.#default && this.#spaces.get(this.#default);
    return chosen?.isRevoked || chosen?.record.personal ? this.personal : chosen;
  }

  /**
   * The space that is called `personal`. Of several personal spaces it is the chosen one, or else the first that this
   * device entered. A local space and a revoked one come last, since work in them reaches no other device.
   */
  get personal(): Space | undefined {
    const chosen = this.#personal ?? this.#default;
    const rank = (space: Space): number => (space.isRevoked ? 3 : space.isLocal ? 2 : Number(space.id !== chosen));
    const joined = ({ membership }: Space): number =>
      membership.chain.members.get(this.#device.identity.id)?.joined ?? 0;
    const own = this.all().filter(({ record }) => record.personal);
    return own.sort((a, b) => rank(a) - rank(b) || joined(a) - joined(b))[0];
  }

  /** Makes one of several personal spaces the one that is called `personal`. */
  async choosePersonal({ id }: Space): Promise<void> {
    await this.#device.database.write([this.#choices.put("personal-space", { space: id })]);
    this.#personal = id;
  }

  /**
   * Finds a space by name, id or id prefix, or the default if none is given. Creates the personal space when first
   * needed.
   */
  async find(name?: string): Promise<Space> {
    const own = name === undefined ? this.default : name === PERSONAL ? this.personal : undefined;
    if (own) return own;
    if (name === undefined || name === PERSONAL)
      return this.lock(async () => this.personal ?? this.create(PERSONAL, null));
    const space = pick("space", name, this.all());
    if (space) return space;
    throw new WaymarkError(
      "unknown-space",
      `this device is in no space called "${name}"`,
      "see `waymark spaces`, or make one with `waymark init --space NAME --store URL`",
    );
  }

  /** The space named, or else all. */
  async chosen(name?: string): Promise<Space[]> {
    return name === undefined ? this.all() : [await this.find(name)];
  }

  defaultLocation(space: SpaceId): StoreLocation {
    return parseLocation(space, join(this.#device.home, "stores"));
  }

  /** Creates a space in an empty store, or in the default one. Call it holding `lock`. */
  async create(name: string, location: StoreLocation | null): Promise<Space> {
    const id = Membership.newId();
    const about = { name, personal: name === PERSONAL, card: await this.#device.card() };
    const where = location ?? this.defaultLocation(id);
    await mkdir(join(this.#device.home, "stores"), { recursive: true, mode: 0o700 });
    await this.#device.database.write([this.#device.table(UNFINISHED_SPACES).put(id, true)]);
    const membership = await this.withStore(where, { mayCreate: true }, async (store) => {
      const tryCreate = () => Membership.create(this.#device, store, id, about);
      // Without conditional writes, the first try may only complete a crashed attempt's claim. Clear that, and try
      // again.
      return (await tryCreate()) ?? ((await finishedSpaceIn(this.#device, store)) ? null : tryCreate());
    });
    if (!membership) throw wrongStore(describeLocation(where), id);
    return this.add(membership, { location, personal: about.personal }, { asDefault: about.personal && !this.default });
  }

  async add(
    membership: Membership,
    details: Omit<SpaceRecord, "credentials">,
    { asDefault }: { asDefault: boolean },
  ): Promise<Space> {
    const record = { ...details, credentials: membership.credentials };
    const roles = asDefault ? ["default-space", ...(details.personal ? ["personal-space"] : [])] : [];
    const choice = roles.map((role) => this.#choices.put(role, { space: membership.id }));
    const finished = this.#device.table(UNFINISHED_SPACES).delete(membership.id);
    await this.#device.database.write([this.#records.put(membership.id, record), finished, ...choice]);
    const space = new Space(this.#device, membership, record);
    await space.shells.adopt();
    this.#spaces.set(space.id, space);
    await this.#loadChoices();
    this.#device.emit({ type: "sessions", space: space.id });
    return space;
  }

  /** Forgets a space. `write` must make the change that it is given durable, and can add others to the same batch. */
  async remove(space: Space, write: (change: Change) => Promise<void>): Promise<void> {
    await write(this.#records.delete(space.id));
    this.#spaces.delete(space.id);
    space.disconnect();
    await space.sync.outage.end();
    await space.shells.forget();
    await this.#loadChoices();
  }

  /** Gives a space another address, at which the current shell has just reached its store. */
  async relocate(space: Space, location: StoreLocation): Promise<void> {
    const isSame = JSON.stringify(location) === JSON.stringify(space.location);
    await this.#writing(() => this.#setLocation(space, location));
    await space.shells.adopt();
    if (!isSame) space.disconnect();
  }

  /** Completes an address of release 1, which may lack its server, from the shell in which the store has just answered. */
  async settle(space: Space): Promise<void> {
    const { location } = space.record;
    if (!location) return;
    const settled = await settleLocation(location, space.shells.environment(), { isNew: false });
    if (settled === location) return;
    await this.#writing(async () => {
      if (space.record.location === location && this.#spaces.has(space.id)) await this.#setLocation(space, settled);
    });
  }

  /**
   * Runs `work` on a connection of its own to a store. If `location` is a space's very own, that space chooses the
   * shell. Any other is reached as the caller would reach it.
   */
  async withStore<Result>(
    location: StoreLocation,
    { mayCreate = false },
    work: (store: OpenStore) => Promise<Result>,
  ): Promise<Result> {
    const { clock, openStore, shell } = this.#device;
    const { env } = currentShell() ?? shell;
    const owner = this.all().find(({ record }) => record.location === location);
    const store = owner?.connect({ mayCreate }) ?? openStore(location, { clock, mayCreate, environment: () => env });
    try {
      return await work(store);
    } finally {
      store.close();
    }
  }

  disconnect(): void {
    for (const space of this.#spaces.values()) space.disconnect();
  }

  async #setLocation(space: Space, location: StoreLocation): Promise<void> {
    const record = { ...space.record, location };
    await this.#device.database.write([this.#records.put(space.id, record)]);
    space.record = record;
  }

  async #loadChoices(): Promise<void> {
    this.#default = (await this.#choices.get("default-space"))?.space;
    this.#personal = (await this.#choices.get("personal-space"))?.space;
  }
}
