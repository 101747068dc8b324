import { join } from "node:path";
import * as z from "zod";

/** The device's secret, or the account under which the system keyring has it: the device's id. */
export const KeyFile = z.union([
  z.object({ version: z.int(), secret: z.string() }),
  z.object({ version: z.int(), keyring: z.string().regex(/^[0-9a-f]+$/) }),
]);

export const keyFileIn = (home: string): string => join(home, "keys", "device.json");
