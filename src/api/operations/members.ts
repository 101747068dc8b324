import * as z from "zod";
import { Cwd, Id, Name, operation, Time } from "../fields/operation.ts";

export const s3 = {
  endpoint: z.string().optional(),
  region: z.string().optional(),
  profile: z.string().optional(),
  keepCredentials: z
    .boolean()
    .optional()
    .describe(
      "True keeps the caller's credentials on this device, so that sync survives a restart. False forgets them",
    ),
};
export const StoreUrl = z
  .string()
  .describe("A git repository (user@host:path, git+https://…), a folder's path, or s3://bucket/prefix");

const Joined = z.object({
  space: Id,
  name: z.string(),
  device: Id,
  sessions: z.int(),
  moved: z.int().describe("How many of the sessions this device had saved before it joined"),
});
const Devices = z.array(
  z.object({
    id: Id,
    name: z.string(),
    user: z.string(),
    space: z.string(),
    kind: z.enum(["device", "recovery"]),
    role: z.enum(["admin", "member"]),
    joined: Time,
    current: z.boolean(),
    revoked: z.boolean(),
  }),
);

export const membersOperations = {
  init: operation(
    "Put the personal space in a store, or make a team space there",
    {
      cwd: Cwd,
      store: StoreUrl,
      space: Name.optional(),
      allowPublic: z
        .boolean()
        .optional()
        .describe(
          "Uses a git repository that can be read with no credentials, which otherwise fails with `store-public`",
        ),
      ...s3,
    },
    z.object({
      space: Id,
      name: z.string(),
      store: z.string(),
      recoveryPhrase: z.string().nullable().describe("Null when this person has one for the space already"),
    }),
  ),
  invite: operation(
    "Make a code that adds one device",
    {
      space: Name.optional(),
      ownDevice: z.boolean().optional(),
      admin: z.boolean().optional(),
      hours: z.number().positive().max(8760).optional(),
    },
    z.object({ code: z.string(), space: Id, name: z.string(), expires: Time }),
  ),
  invites: operation(
    "The invites of one space, or of all, the newest first; never their codes",
    { space: Name.optional() },
    z.array(
      z.object({
        id: Id,
        spaceId: Id,
        by: z.string(),
        role: z.enum(["admin", "member"]),
        ownDevice: z.boolean(),
        expires: Time,
        state: z.enum(["open", "used", "expired", "cancelled"]),
      }),
    ),
  ),
  join: operation(
    "Enter a space with an invite's code",
    { cwd: Cwd, code: z.string(), store: StoreUrl.optional(), ...s3 },
    Joined,
  ),
  recover: operation(
    "Enter a space with its recovery phrase",
    { cwd: Cwd, phrase: z.string(), store: StoreUrl, ...s3 },
    Joined,
  ),
  devices: operation(
    "The members of one space, or of all",
    { space: Name.optional(), all: z.boolean().optional().describe("Adds recovery phrases") },
    Devices,
  ),
  revoke: operation(
    "Shut a device out",
    {
      device: z.string(),
      space: Name.optional(),
      person: z.boolean().optional().describe("Also its owner's other devices and recovery phrase"),
    },
    Devices,
  ),
};
