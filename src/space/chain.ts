import * as z from "zod";
import { idOf, isSignedBy, PublicKeys } from "../crypto/identity.ts";
import { DeviceId, SessionId, WriterId } from "../domain/ids.ts";
import { fromBase64 } from "../text/json.ts";
import { type Cipher, tampered } from "./cipher.ts";
import { DoorKey, STORE_FORMAT } from "./door.ts";
import { openSigned } from "./signed.ts";

export const Role = z.enum(["admin", "member"]);
export type Role = z.infer<typeof Role>;

const Time = z.number().min(0).max(8.64e15);

/** A position in a log: an entry's number and its hash. */
export const LogEnd = z.object({ seq: z.int().min(0), hash: z.string() });
export type LogEnd = z.infer<typeof LogEnd>;

/**
 * A copy of the door of an invite or a recovery phrase, so that any member can repair it, or delete it once it no
 * longer works.
 */
const SealedDoor = z.object({ key: DoorKey, envelope: z.string() });
export type SealedDoor = z.infer<typeof SealedDoor>;

/** `card` is a device's names, sealed under the epoch's key so that a revoked device cannot read them. */
const Action = z.discriminatedUnion("type", [
  z.object({ type: z.literal("found"), keys: PublicKeys, card: z.string(), name: z.string(), personal: z.boolean() }),
  /** `person` is null when the invite is for someone new. */
  z.object({
    type: z.literal("invite"),
    keys: PublicKeys,
    person: DeviceId.nullable(),
    role: Role,
    expires: Time,
    door: SealedDoor,
  }),
  z.object({ type: z.literal("recovery"), keys: PublicKeys, door: SealedDoor }),
  /** `sponsor` is an invite or a recovery phrase, and `proof` its signature of the new device's id. */
  z.object({ type: z.literal("join"), keys: PublicKeys, card: z.string(), sponsor: DeviceId, proof: z.string() }),
  /** `finalRead` asks for the device's logs to be read once more after this entry. Version 1 never sets it. */
  z.object({
    type: z.literal("revoke"),
    device: DeviceId,
    pins: z.record(WriterId, LogEnd),
    finalRead: z.boolean().optional(),
  }),
  /** An erasure is in the chain, which is read before any log, so that readers know which updates a log may lack. */
  z.object({ type: z.literal("erase"), session: SessionId, request: z.string().optional() }),
  /** A member's `erase` must name their open request by its hash. Any member's `keep` ends that request. */
  z.object({ type: z.literal("erase-request"), session: SessionId }),
  z.object({ type: z.literal("keep"), session: SessionId }),
]);
export type Action = z.infer<typeof Action>;

export const ChainEntry = z.object({
  prev: z.string().nullable(),
  by: DeviceId,
  time: Time,
  action: Action,
  /** The secret of the epoch that holds after this entry, sealed to each recipient and listed by their id. */
  grants: z.record(z.string(), z.string()),
  /** When the entry starts an epoch: the last epoch's secret, sealed under the new one. */
  previous: z.string().nullable(),
});
export type ChainEntry = z.infer<typeof ChainEntry>;

interface Member {
  id: DeviceId;
  keys: PublicKeys;
  kind: "device" | "recovery";
  /** People have several devices. A person is named by the id of their first. */
  person: DeviceId;
  role: Role;
  card: string | null;
  joined: number;
  /** The device that invited it or made it, or the recovery phrase that let it in. */
  addedBy: DeviceId;
  /** Where its logs ended when it was revoked. */
  revoked: Record<WriterId, LogEnd> | null;
}

interface Invite {
  id: DeviceId;
  keys: PublicKeys;
  by: DeviceId;
  person: DeviceId | null;
  role: Role;
  expires: number;
  state: "open" | "used" | "void";
}

export const memberKey = (n: number): string => `members/${n}`;
export const joinLabel = (space: string): string => `${space}/join`;
export const startsEpoch = ({ type }: Action): boolean => type === "join" || type === "revoke";

/** The verified entries of the membership chain, and the members, invites and erasures that follow from them. */
export class Chain {
  readonly entries: (ChainEntry & { hash: string; epoch: number })[] = [];
  readonly members = new Map<DeviceId, Member>();
  readonly invites = new Map<DeviceId, Invite>();
  readonly erased = new Set<SessionId>();
  /** The device that erased each of those sessions. */
  readonly erasedBy = new Map<SessionId, DeviceId>();
  /** Those of `erased` that no admin has erased, each with the device that did. */
  readonly erasedByAuthor = new Map<SessionId, DeviceId>();
  readonly eraseRequests = new Map<SessionId, { by: DeviceId; hash: string }>();
  /** The lowest version that the store's `format` may have. */
  storeFormat = 1;
  name = "";
  personal = false;
  readonly cipher: Cipher;
  readonly first: string;

  /** `cipher` holds the key that all entries are sealed with, and `first` is the hash that the first must have. */
  constructor(cipher: Cipher, first: string) {
    this.cipher = cipher;
    this.first = first;
  }

  /** Verifies the next entry, and returns a function that applies it. Nothing changes until that is called. */
  check(envelope: Uint8Array): () => void {
    const name = memberKey(this.entries.length);
    const { body: entry, hash, verify } = openSigned(this.cipher, ChainEntry, name, envelope);
    const { action } = entry;
    const last = this.entries.at(-1);
    if (last ? entry.prev !== last.hash || action.type === "found" : hash !== this.first || action.type !== "found") {
      throw tampered(name, "it does not continue the membership chain");
    }
    verify(action.type === "found" || action.type === "join" ? action.keys : this.live(entry.by)?.keys);
    const fault = this.faultOf(entry.by, action, entry.time) ?? this.#grantFault(entry);
    if (fault) throw tampered(name, fault);
    return () => {
      this.#apply(entry, hash);
      this.entries.push({ ...entry, hash, epoch: (last?.epoch ?? 0) + Number(startsEpoch(action)) });
    };
  }

  /** Returns the member with this id, unless it is revoked. */
  live(id: DeviceId): Member | undefined {
    const member = this.members.get(id);
    return member?.revoked ? undefined : member;
  }

  /** Whether two members belong to one person. */
  isSamePerson(one: DeviceId, other: DeviceId): boolean {
    const person = this.members.get(one)?.person;
    return person !== undefined && person === this.members.get(other)?.person;
  }

  /** Whether `by` may shorten the life of what `author` saved. An admin may, and so may the author's own devices. */
  mayShorten(by: DeviceId, author: DeviceId): boolean {
    return this.members.get(by)?.role === "admin" || this.isSamePerson(by, author);
  }

  /** Every door that was made, and whether it is still meant to let anyone in. */
  doors(now: number): (SealedDoor & { open: boolean })[] {
    return this.entries.flatMap(({ action }) => {
      if (!("door" in action)) return [];
      const id = idOf(action.keys);
      const invite = this.invites.get(id);
      return [{ ...action.door, open: invite ? invite.state === "open" && invite.expires > now : !!this.live(id) }];
    });
  }

  /** Why `by` may not do this, or null if it may. */
  faultOf(by: DeviceId, action: Action, time: number): string | null {
    if (action.type === "erase") {
      if (this.live(by)?.role === "admin") return null;
      if (action.request === undefined) return "only an admin may erase a session without asking first";
      const open = this.eraseRequests.get(action.session);
      return open?.by === by && open.hash === action.request ? null : "someone else has work in that session";
    }
    if (action.type === "erase-request") return this.erased.has(action.session) ? "that session is erased" : null;
    if (action.type === "keep") return this.eraseRequests.has(action.session) ? null : "nobody is erasing that session";
    if (action.type === "revoke") {
      const [actor, target] = [this.live(by), this.live(action.device)];
      if (!target) return "that device is not a member";
      if (target.id === by) return "a device cannot revoke itself";
      return actor?.role === "admin" || actor?.person === target.person
        ? null
        : "only an admin may revoke another person's device";
    }
    const id = idOf(action.keys);
    if (this.members.has(id) || this.invites.has(id)) return "those keys have been used in this space before";
    if (action.type === "found") return id === by ? null : "its signer is not the founder";
    if (action.type === "join")
      return id === by ? this.#joinFault(action, time) : "its signer is not the device that joins";
    const actor = this.live(by);
    if (action.type === "recovery" || actor?.role === "admin") return null;
    return action.person === actor?.person && action.role === "member"
      ? null
      : "only an admin may invite another person";
  }

  /** Who is to have the secret of the epoch that `action` starts. */
  recipients(action: Action, time: number): { id: DeviceId; keys: PublicKeys }[] {
    const gone = action.type === "revoke" ? action.device : null;
    const members = [...this.members.values()].filter(({ id, revoked }) => !revoked && id !== gone);
    // A revoked device may have seen any invite's code, so a revocation ends them all.
    const invites = [...this.invites.values()].filter(
      ({ id, state, expires }) => action.type === "join" && state === "open" && expires > time && id !== action.sponsor,
    );
    return [...members, ...invites, ...(action.type === "join" ? [{ id: idOf(action.keys), keys: action.keys }] : [])];
  }

  #joinFault(action: Extract<Action, { type: "join" }>, time: number): string | null {
    const [invite, recovery] = [this.invites.get(action.sponsor), this.live(action.sponsor)];
    const keys = invite?.keys ?? (recovery?.kind === "recovery" ? recovery.keys : undefined);
    if (
      !keys ||
      !isSignedBy(keys, joinLabel(this.cipher.space), Buffer.from(idOf(action.keys)), fromBase64(action.proof))
    ) {
      return "no invite or recovery phrase of this space vouches for it";
    }
    if (invite?.state === "used") return "the invite has been used";
    if (invite && invite.expires <= time) return "the invite has expired";
    return invite?.state === "void" ? "the invite was cancelled when a device was revoked, or has expired" : null;
  }

  /** Returns why the entry's grants are wrong, or null if they go to exactly those who should have them. */
  #grantFault({ action, grants, previous, time }: ChainEntry): string | null {
    const owed = startsEpoch(action)
      ? this.recipients(action, time).map(({ id }) => id)
      : "keys" in action
        ? [idOf(action.keys)]
        : [];
    const exact = owed.length === Object.keys(grants).length && owed.every((id) => id in grants);
    return exact && startsEpoch(action) === (previous !== null)
      ? null
      : "it gives the space's key to the wrong devices";
  }

  #apply({ by, action, grants, time }: ChainEntry, hash: string): void {
    if (startsEpoch(action)) {
      for (const invite of this.invites.values())
        if (invite.state === "open" && !(invite.id in grants)) invite.state = "void";
    }
    if (action.type === "erase-request") {
      this.eraseRequests.set(action.session, { by, hash });
      this.storeFormat = STORE_FORMAT;
      return;
    }
    if (action.type === "erase" || action.type === "keep") {
      this.eraseRequests.delete(action.session);
      if (action.type === "keep") return;
      if (this.members.get(by)?.role === "admin") this.erasedByAuthor.delete(action.session);
      else this.erasedByAuthor.set(action.session, by);
      this.erased.add(action.session);
      this.erasedBy.set(action.session, by);
      return;
    }
    if (action.type === "revoke") {
      const member = this.members.get(action.device);
      if (member) member.revoked = action.pins;
      return;
    }
    const { keys } = action;
    const id = idOf(keys);
    if (action.type === "invite") {
      this.invites.set(id, {
        id,
        keys,
        by,
        person: action.person,
        role: action.role,
        expires: action.expires,
        state: "open",
      });
      return;
    }
    if (action.type === "found") Object.assign(this, { name: action.name, personal: action.personal });
    const invite = action.type === "join" ? this.invites.get(action.sponsor) : undefined;
    if (invite) invite.state = "used";
    const sponsor = invite ?? this.members.get(action.type === "join" ? action.sponsor : by);
    const [kind, card] =
      action.type === "recovery" ? (["recovery", null] as const) : (["device", action.card] as const);
    this.members.set(id, {
      id,
      keys,
      kind,
      card,
      person: sponsor?.person ?? id,
      role: sponsor?.role ?? "admin",
      joined: time,
      addedBy: invite?.by ?? sponsor?.id ?? id,
      revoked: null,
    });
  }
}
