import { join } from "node:path";
import * as z from "zod";

/** The key file: the device's secret, or else its account in the system keyring, which is the device's id. */
export const KeyFile = z.union([
  z.object({ version: z.int(), secret: z.string() }),
  z.object({ version: z.int(), keyring: z.string().regex(/^[0-9a-f]+$/) }),
]);

export const keyFileIn = (home: string): string => join(home, "keys", "device.json");
