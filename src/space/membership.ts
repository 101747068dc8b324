import pLimit from "p-limit";
import * as z from "zod";
import { Identity, sealTo } from "../crypto/identity.ts";
import { newSecret } from "../crypto/keys.ts";
import { randomBytes, randomHex } from "../crypto/sodium.ts";
import { type Change, type Database, sortable } from "../database/database.ts";
import { WaymarkError } from "../domain/errors.ts";
import { type DeviceId, type SessionId, SpaceId, type WriterId } from "../domain/ids.ts";
import type { Clock } from "../runtime/clock.ts";
import { CHANGED_KEY } from "../store/contract/backend.ts";
import type { Store } from "../store/contract/store.ts";
import { fromBase64, toBase64 } from "../text/json.ts";
import { type Action, Chain, joinLabel, type LogEnd, memberKey, type Role, type SealedDoor } from "./chain.ts";
import { Cipher, rolledBack, withheld } from "./cipher.ts";
import { type Door, doorKey, FORMAT_KEY, formatObject, STORE_FORMAT, sealDoor } from "./door.ts";
import { type Card, cipherFor, nextEntry, openCard, sealCard } from "./epochs.ts";

export { CHANGED_KEY };

const MOST_RACES = 20;

/**
 * Rewrites `changed`, which tells polling devices to pull. The bytes are random, so that the store learns nothing and
 * every tag is new.
 */
export function announce(store: Store): Promise<void> {
  return store.put(CHANGED_KEY, randomBytes(16));
}

/** What a device keeps in order to open a space again. The chain's key is sealed to the device. */
export const Credentials = z.object({ space: SpaceId, first: z.string(), chainKey: z.string() });
export type Credentials = z.infer<typeof Credentials>;

/** What a membership needs of the device that it is on. */
interface MemberDevice {
  identity: Identity;
  database: Database;
  clock: Clock;
}

const mirrorPrefix = (space: SpaceId): string => `mirror/${space}/members/`;

/** One device's membership of a space: the verified chain, the keys that it grants, and the ways to add to it. */
export class Membership {
  readonly id: SpaceId;
  readonly chain: Chain;
  /** Called when the chain has grown by an entry. */
  onChange = (): void => {};
  readonly #device: MemberDevice;
  readonly #door: Door;
  readonly #withLock = pLimit(1);
  #cipher: { length: number; cipher: Cipher } | null = null;

  private constructor(device: MemberDevice, space: SpaceId, door: Door) {
    this.id = space;
    this.#device = device;
    this.#door = door;
    this.chain = new Chain(new Cipher(space, [fromBase64(door.chainKey)]), door.first);
  }

  static async load(device: MemberDevice, { space, first, chainKey }: Credentials): Promise<Membership> {
    const key = device.identity.unseal(fromBase64(chainKey));
    if (!key) {
      throw new WaymarkError(
        "wrong-device-key",
        "this device's key does not fit its saved state",
        "put the home folder's original `keys` folder back",
      );
    }
    const membership = new Membership(device, space, { first, chainKey: toBase64(key) });
    for (const [, envelope] of await device.database.entries(mirrorPrefix(space))) membership.chain.check(envelope)();
    return membership;
  }

  static newId(): SpaceId {
    return SpaceId.parse(randomHex(32));
  }

  /** Creates a space in an empty store. Returns null if another space was created there first. */
  static async create(
    device: MemberDevice,
    store: Store,
    space: SpaceId,
    about: { name: string; personal: boolean; card: Card },
  ): Promise<Membership | null> {
    const { identity, clock } = device;
    const [chainKey, cipher] = [newSecret(), new Cipher(space, [newSecret()])];
    const action: Action = {
      ...about,
      type: "found",
      keys: identity.keys,
      card: sealCard(cipher, identity.id, about.card),
    };
    const { envelope, hash } = nextEntry(
      new Chain(new Cipher(space, [chainKey]), ""),
      cipher,
      identity,
      clock.now(),
      () => action,
    );
    if (!(await store.create(FORMAT_KEY, formatObject(space)))) return null;
    await store.put(memberKey(0), envelope);
    const membership = new Membership(device, space, { first: hash, chainKey: toBase64(chainKey) });
    await membership.#accept(envelope);
    return membership;
  }

  /**
   * Adds this device to a space, using the secret of an invite or a recovery phrase. If the device is a member already,
   * as after an interrupted attempt, nothing is added.
   */
  static async join(
    device: MemberDevice,
    store: Store,
    space: SpaceId,
    door: Door,
    secret: Uint8Array,
    card: Card,
  ): Promise<Membership> {
    const membership = new Membership(device, space, door);
    const { identity } = device;
    const sponsor = new Identity(secret);
    await membership.refresh(store);
    if (membership.chain.live(identity.id)) return membership;
    const proof = toBase64(sponsor.sign(joinLabel(space), Buffer.from(identity.id)));
    const joining = { type: "join", keys: identity.keys, sponsor: sponsor.id, proof } as const;
    await membership.#append(store, sponsor, (next) => ({
      ...joining,
      card: next ? sealCard(next, identity.id, card) : "",
    }));
    return membership;
  }

  get credentials(): Credentials {
    const chainKey = toBase64(sealTo(this.#device.identity.keys, fromBase64(this.#door.chainKey)));
    return { space: this.id, first: this.#door.first, chainKey };
  }

  get cipher(): Cipher {
    const { length } = this.chain.entries;
    if (this.#cipher?.length !== length)
      this.#cipher = { length, cipher: cipherFor(this.chain, this.#device.identity) };
    return this.#cipher.cipher;
  }

  cardOf(device: DeviceId): Card {
    const member = this.chain.members.get(device);
    if (member?.kind === "recovery") return { ...this.cardOf(member.person), device: "recovery phrase" };
    return (
      (member?.card ? openCard(this.cipher, device, member.card) : null) ?? {
        device: "unknown device",
        user: "unknown",
      }
    );
  }

  /** Reads the entries that are new, and refuses a chain that has become shorter. */
  refresh(store: Store): Promise<void> {
    return this.#withLock(() => this.#catchUp(store));
  }

  /** As `refresh`, with one small request if the chain has not grown. It does not notice a chain that was cut short. */
  async refreshIfGrown(store: Store): Promise<void> {
    if (await store.get(memberKey(this.chain.entries.length))) await this.refresh(store);
  }

  /** The error that says that this device was revoked, or null while it is a member. */
  get revocation(): WaymarkError | null {
    if (this.chain.live(this.#device.identity.id)) return null;
    return new WaymarkError(
      "revoked",
      `this device was revoked from the space "${this.chain.name}"`,
      "what it has saved stays readable here; to sync again, join from a new home folder with a new invite",
    );
  }

  /** Throws if this device was revoked. */
  throwIfRevoked(): void {
    const { revocation } = this;
    if (revocation) throw revocation;
  }

  /** Adds an invite, and returns its secret. */
  invite(store: Store, terms: { person: DeviceId | null; role: Role; expires: number }): Promise<Uint8Array> {
    return this.#admit(store, ({ keys }, door) => ({ type: "invite", keys, door, ...terms }));
  }

  /** Adds a recovery phrase, and returns its secret. */
  addRecovery(store: Store): Promise<Uint8Array> {
    return this.#admit(store, ({ keys }, door) => ({ type: "recovery", keys, door }));
  }

  revoke(store: Store, device: DeviceId, pins: Record<WriterId, LogEnd>, finalRead = false): Promise<void> {
    return this.#append(store, this.#device.identity, () => ({ type: "revoke", device, pins, finalRead }));
  }

  /** Erases a session. A member who is not an admin must give the hash of their `request`. */
  erase(store: Store, session: SessionId, request?: string): Promise<void> {
    return this.#append(store, this.#device.identity, () => ({ type: "erase", session, request }));
  }

  /** Says that this device is about to erase a session. The store's version is raised first. */
  async requestErase(store: Store, session: SessionId): Promise<void> {
    await store.put(FORMAT_KEY, formatObject(this.id, STORE_FORMAT));
    await this.#append(store, this.#device.identity, () => ({ type: "erase-request", session }));
  }

  /** Ends the request to erase a session. */
  keep(store: Store, session: SessionId): Promise<void> {
    return this.#append(store, this.#device.identity, () => ({ type: "keep", session }));
  }

  /** The chain's entries as they were sealed, by their keys in the store. */
  async envelopes(): Promise<Map<string, Uint8Array>> {
    const mirror = await this.#device.database.entries(mirrorPrefix(this.id));
    return new Map(mirror.map(([, envelope], n) => [memberKey(n), envelope]));
  }

  /** Makes a new secret, stores its door, and adds the chain entry that `describe` gives. Returns the secret. */
  async #admit(store: Store, describe: (newcomer: Identity, door: SealedDoor) => Action): Promise<Uint8Array> {
    const secret = newSecret();
    const [key, envelope] = [doorKey(secret), sealDoor(this.id, secret, this.#door)];
    const door = { key, envelope: toBase64(envelope) };
    await store.put(key, envelope);
    await this.#append(store, this.#device.identity, () => describe(new Identity(secret), door));
    return secret;
  }

  /** Appends an entry to the chain. If another device creates that entry first, reads it and tries again after it. */
  #append(store: Store, keyHolder: Identity, describe: (next: Cipher | null) => Action): Promise<void> {
    const { identity, clock } = this.#device;
    return this.#withLock(async () => {
      for (let race = 0; race < MOST_RACES; race++) {
        await this.#catchUp(store);
        const [action, time] = [describe(null), clock.now()];
        if (action.type !== "join") this.throwIfRevoked();
        const fault = this.chain.faultOf(identity.id, action, time);
        if (fault) throw refused(action, fault);
        const { envelope } = nextEntry(this.chain, cipherFor(this.chain, keyHolder), identity, time, describe);
        if (!(await store.create(memberKey(this.chain.entries.length), envelope))) continue;
        await this.#accept(envelope);
        // The entry counts even if announcing it fails: other devices would only learn of it later.
        return announce(store).catch(() => {});
      }
      throw new WaymarkError("membership-busy", "other devices kept changing the space's members", "try again");
    });
  }

  async #catchUp(store: Store): Promise<void> {
    const present = new Set((await store.list("members/")).map(({ key }) => key));
    const known = this.chain.entries.length;
    if (!present.has(memberKey(Math.max(0, known - 1))))
      throw known > 0 ? rolledBack(memberKey(known - 1)) : withheld(memberKey(0));
    const keys: string[] = [];
    while (present.has(memberKey(known + keys.length))) keys.push(memberKey(known + keys.length));
    const envelopes = await pLimit(16).map(keys, (key) => store.get(key));
    for (const envelope of envelopes) {
      if (!envelope) throw withheld(memberKey(this.chain.entries.length));
      await this.#accept(envelope);
    }
    // Refuse a chain with a gap, since the missing entry could be a revocation.
    const length = this.chain.entries.length;
    if ([...present].some((key) => Number(/^members\/(\d+)$/.exec(key)?.[1]) > length))
      throw withheld(memberKey(length));
  }

  async #accept(envelope: Uint8Array): Promise<void> {
    const apply = this.chain.check(envelope);
    const change: Change = { key: mirrorPrefix(this.id) + sortable(this.chain.entries.length), value: envelope };
    await this.#device.database.write([change]);
    apply();
    this.onChange();
  }
}

function refused(action: Action, fault: string): WaymarkError {
  return action.type === "join"
    ? new WaymarkError(
        "bad-invite",
        `this device cannot join: ${fault}`,
        "ask for a new code from `waymark invite`; a revoked device also needs a new home folder",
      )
    : new WaymarkError("not-allowed", fault, "see `waymark devices`, and run this on an admin's device if need be");
}
