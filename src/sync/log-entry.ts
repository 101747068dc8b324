import { hash } from "../crypto/sodium.ts";
import { sortable } from "../database/database.ts";
import { codeOf } from "../domain/errors.ts";
import type { DeviceId, WriterId } from "../domain/ids.ts";
import { tampered } from "../space/cipher.ts";
import type { Membership } from "../space/membership.ts";
import { openSigned, parseSigned } from "../space/signed.ts";
import { decodeJson, encodeJson, fromBase64, toBase64 } from "../text/json.ts";
import { checkUpdate } from "../timeline/check-update.ts";
import { Attached, entryKey, LogEntry, type Relayed } from "./log-format.ts";
import type { Incoming } from "./replica.ts";
import type { EntryChecks } from "./round/entry-checks.ts";

/** An entry that its device signed for this position in this log. It may still not follow the entry before it. */
export interface Entry extends Pick<LogEntry, "prev" | "seen"> {
  device: DeviceId;
  seq: number;
  hash: string;
  incoming: Incoming[];
  /** The envelope that was opened, or a new one if that held updates of an erased session. */
  envelope: Uint8Array;
  /** The hash of the entry that this one relays. */
  relays?: string;
  /** What another log needs in order to carry these updates under their author's signature. */
  forRelay(): { relayed: Relayed; attached: (string | null)[] };
}

/** Whether the error means that a stored object is bad or missing, as opposed to a failure to reach the store. */
export const isDamage = (error: unknown): boolean =>
  ["store-tampered", "store-incomplete", "store-object-too-large"].includes(codeOf(error) ?? "");

/** Runs `work`, and returns null if it fails because a stored object is damaged. */
export function orDamaged<Value>(work: () => Value): Value | null {
  try {
    return work();
  } catch (error) {
    if (isDamage(error)) return null;
    throw error;
  }
}

/** Like `orDamaged`, and also null for a newer format, with which a revoked device must not be able to stop sync. */
export function orUnreadable<Value>(work: () => Value): Value | null {
  try {
    return orDamaged(work);
  } catch (error) {
    if (codeOf(error) === "newer-format") return null;
    throw error;
  }
}

/**
 * Decrypts an entry and checks its signature and its updates, or leaves those two checks to `later`. Leaves out the
 * updates of erased sessions.
 */
export function openEntry(
  { cipher, chain }: Membership,
  writer: WriterId,
  seq: number,
  envelope: Uint8Array,
  later?: EntryChecks,
): Entry {
  const name = entryKey(writer, seq);
  const opened = openSigned(cipher, LogEntry, name, envelope);
  const { device, prev, seen, relayed } = opened.body;
  const keys = chain.members.get(device)?.keys;
  if (later && keys) later.add({ keys, label: opened.label }, opened.signed);
  else opened.verify(keys);
  const original =
    relayed &&
    orDamaged(() => {
      const inner = parseSigned(cipher, LogEntry, entryKey(relayed.writer, relayed.seq), fromBase64(relayed.signed));
      inner.verify(chain.members.get(inner.body.device)?.keys);
      return inner;
    });
  if (original === null) throw tampered(name, "it relays an entry that no member of the space signed");
  const { updates, device: author } = (original ?? opened).body;
  const attached = decodeJson(Attached, opened.attachment);
  if (attached?.length !== updates.length) throw tampered(name, "it is malformed");
  // The origin includes the hash, so that the updates of two histories of one log do not replace each other.
  const position = `${writer}/${sortable(seq)}/${opened.hash.slice(0, 16)}`;
  const incoming: Incoming[] = [];
  const kept = updates.map(({ document, about, time, digest }, at) => {
    const subject = document === "catalogue" ? about : document;
    if (subject && chain.erased.has(subject)) return null;
    const update = fromBase64(attached[at] ?? "");
    if (hash(update) !== digest) throw tampered(name, "an update in it was altered or taken out");
    if (later) later.add({ author }, update);
    else if (!checkUpdate(update, author)) throw tampered(name, "it holds an update that is not allowed");
    incoming.push({
      document,
      about: subject,
      time,
      update: later?.keep(update) ?? update,
      origin: `${position}/${sortable(at)}`,
    });
    return attached[at] ?? null;
  });
  return {
    device,
    seq,
    prev,
    seen,
    incoming,
    hash: opened.hash,
    relays: original?.hash,
    envelope: kept.every((data, at) => data === attached[at]) ? envelope : opened.reseal(encodeJson(kept)),
    forRelay: () => ({ relayed: relayed ?? { writer, seq, signed: toBase64(opened.signed) }, attached: kept }),
  };
}
