import * as z from "zod";
import { Id, operation, SyncStatus } from "../fields/operation.ts";

const Space = SyncStatus.extend({
  id: Id,
  name: z.string(),
  personal: z.boolean(),
  default: z.boolean(),
  secrets: z
    .enum(["kept", "memory", "none"])
    .describe("Where the secret variables are that reach the store. Those in memory do not survive a restart"),
});

export const syncingOperations = {
  sync: operation("Push and pull now", {}, z.object({ spaces: z.array(Space) })),
  spaces: operation("The spaces that this device is in", {}, z.array(Space)),
};
