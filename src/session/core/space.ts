import * as z from "zod";
import { hash } from "../../crypto/sodium.ts";
import { type SessionId, type SpaceId, WriterId } from "../../domain/ids.ts";
import { Credentials, type Membership } from "../../space/membership.ts";
import { intercept } from "../../store/contract/intercept.ts";
import { describeLocation, directoryOf, StoreLocation, signsRequests } from "../../store/location.ts";
import type { OpenStore } from "../../store/open.ts";
import type { LocalObjects } from "../../sync/local-objects.ts";
import { Replica } from "../../sync/replica.ts";
import { SpaceSync } from "../../sync/space-sync.ts";
import { short } from "../../text/short-id.ts";
import { SpaceShells } from "../shells/space-shells.ts";
import type { Device } from "./device.ts";
import { forgetSession } from "./erasure.ts";

export const PERSONAL = "personal";

export const SpaceRecord = z.object({
  credentials: Credentials,
  /** Null for the default store: a folder in the home folder, wherever that has been moved. */
  location: StoreLocation.nullable(),
  /** Whether it is this user's personal space, and not a team's. */
  personal: z.boolean(),
});
export type SpaceRecord = z.infer<typeof SpaceRecord>;

/** Joins the parts of one space that this device is in: its membership, its replica, its sync and its store. */
export class Space {
  readonly id: SpaceId;
  readonly membership: Membership;
  readonly replica: Replica;
  readonly sync: SpaceSync;
  readonly shells: SpaceShells;
  record: SpaceRecord;
  readonly #device: Device;
  #store: OpenStore | null = null;

  constructor(device: Device, membership: Membership, record: SpaceRecord) {
    const { database, clock, identity } = device;
    const space = membership.id;
    this.id = space;
    this.#device = device;
    this.membership = membership;
    this.record = record;
    this.shells = new SpaceShells(device, space, {
      access: () => (signsRequests(this.location) ? "aws" : directoryOf(this.location) === null ? "git" : "local"),
      all: () => device.spaces.all().map(({ shells }) => shells),
    });
    membership.onChange = () => device.emit({ type: "members", space });
    this.replica = new Replica({
      space,
      device: identity.id,
      database,
      clock,
      onChange: (document, source) =>
        device.emit(
          document === "catalogue"
            ? { type: "sessions", space }
            : { type: "timeline", space, session: document, source },
        ),
    });
    this.sync = new SpaceSync({
      membership,
      replica: this.replica,
      identity,
      writer: WriterId.parse(hash(`${space}/${identity.id}/${device.copy}`).slice(0, 32)),
      database,
      clock,
      threads: device.threads,
      connect: () => ({ store: this.store, where: describeLocation(this.location) }),
      localObjectsOf: (session) => this.#localObjectsOf(session),
      onErase: (session) => forgetSession(device, space, session),
      // What `open` displaced is not work in the session, and outlives an erase by itself.
      hasCapturedWork: async (session) =>
        (await device.captures.list(session, "wip")).some(({ displaced }) => displaced !== "all"),
    });
  }

  /** The space's name on this device. Only one space is called `personal`: any other has a part of its id added. */
  get name(): string {
    const { name } = this.membership.chain;
    return name === PERSONAL && this !== this.#device.spaces.personal ? `${name}-${short(this.id)}` : name;
  }

  /** Whether this is a personal space that only this device has ever been in, and that is still in the default store. */
  get isLocal(): boolean {
    return this.record.personal && this.record.location === null && this.membership.chain.members.size === 1;
  }

  get isRevoked(): boolean {
    return !this.membership.chain.live(this.#device.identity.id);
  }

  /** The space's name, if other people will see what this device saves in it. */
  get sharedWith(): string | null {
    return this.record.personal || this.isRevoked ? null : this.name;
  }

  get location(): StoreLocation {
    return this.record.location ?? this.#device.spaces.defaultLocation(this.id);
  }

  get store(): OpenStore {
    this.#store ??= this.connect();
    return this.#store;
  }

  /** Opens a new connection to the store. Each of its requests runs in the shell that `shells` chooses. */
  connect({ mayCreate = false } = {}): OpenStore {
    const { clock, openStore, spaces } = this.#device;
    const store = openStore(this.location, { clock, mayCreate, environment: () => this.shells.environment() });
    // A store may answer any request but a poll from what it already has.
    const chosen = intercept(store, ({ method }, send) =>
      this.shells.send(
        async () => {
          const answer = await send();
          if (method === "poll" && answer !== null) await spaces.settle(this);
          return answer;
        },
        method === "poll",
        method === "put",
      ),
    );
    return { ...store, ...chosen };
  }

  /** Closes the store, and cancels every request that is under way in it. */
  disconnect(): void {
    this.#store?.close();
    this.#store = null;
  }

  async #localObjectsOf(session: SessionId): Promise<LocalObjects> {
    const localObjects = await this.#device.localObjectsAt({ space: this.id, session });
    if (!localObjects) throw new Error(`the session ${session} is not in its space's catalogue`);
    return localObjects;
  }
}
