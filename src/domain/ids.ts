import * as z from "zod";

// Ids from other devices end up in file names and git's arguments, so each is checked to be plain hex.
const hex = (digits: number): z.ZodString => z.string().regex(new RegExp(`^[0-9a-f]{${digits}}$`));

export const SpaceId = hex(32).brand<"SpaceId">();
export type SpaceId = z.infer<typeof SpaceId>;

export const DeviceId = hex(32).brand<"DeviceId">();
export type DeviceId = z.infer<typeof DeviceId>;

/** Names one log. A device writes one log per space and per copy of its home folder. */
export const WriterId = hex(32).brand<"WriterId">();
export type WriterId = z.infer<typeof WriterId>;

export const SessionId = hex(24).brand<"SessionId">();
export type SessionId = z.infer<typeof SessionId>;

export const ProjectId = hex(24).brand<"ProjectId">();
export type ProjectId = z.infer<typeof ProjectId>;

export const CheckpointId = hex(24).brand<"CheckpointId">();
export type CheckpointId = z.infer<typeof CheckpointId>;

export const CaptureId = hex(24).brand<"CaptureId">();
export type CaptureId = z.infer<typeof CaptureId>;

export const BlobAddress = hex(64).brand<"BlobAddress">();
export type BlobAddress = z.infer<typeof BlobAddress>;

/** A git object's id, in a SHA-1 or a SHA-256 repository. */
export const Oid = z
  .string()
  .regex(/^[0-9a-f]{40}(?:[0-9a-f]{24})?$/)
  .brand<"Oid">();
export type Oid = z.infer<typeof Oid>;

export const ObjectFormat = z.enum(["sha1", "sha256"]);
export type ObjectFormat = z.infer<typeof ObjectFormat>;
