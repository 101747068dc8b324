import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { Leases } from "../../src/sync/lease.ts";

export const session = "5e".repeat(12);
export const deviceId = (number) => String(number).padStart(32, "0");
const secret = Buffer.alloc(32, 7);

export const codec = {
  seal(key, bytes) {
    const nonce = randomBytes(12);
    const cipher = createCipheriv("aes-256-gcm", secret, nonce).setAAD(Buffer.from(key));
    return Buffer.concat([nonce, cipher.update(bytes), cipher.final(), cipher.getAuthTag()]);
  },
  open(key, bytes) {
    const cipher = createDecipheriv("aes-256-gcm", secret, bytes.subarray(0, 12)).setAAD(Buffer.from(key));
    cipher.setAuthTag(bytes.subarray(-16));
    return Buffer.concat([cipher.update(bytes.subarray(12, -16)), cipher.final()]);
  },
};

export function leasesOf(number, store, clock, durations = {}) {
  return new Leases({
    store,
    clock,
    codec,
    device: deviceId(number),
    nameOf: (id) => `box-${Number(id)}`,
    ...durations,
  });
}
