import { join } from "node:path";
import { DIST } from "../../src/api/home.ts";
import type { upkeepOperations } from "../../src/api/operations/upkeep.ts";
import { exportSession, importSession } from "../../src/session/upkeep/export-file.ts";
import { gc } from "../../src/session/upkeep/gc.ts";
import { archive, erase, retain } from "../../src/session/upkeep/lifetime.ts";
import { share } from "../../src/session/upkeep/transfer.ts";
import { usage } from "../../src/session/upkeep/usage.ts";
import { verify } from "../../src/session/upkeep/verify.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const upkeepHandlers: HandlerGroup<typeof upkeepOperations> = () => ({
  verify,
  gc,
  usage: (device, _, call) => usage(device, call),
  archive,
  retain,
  erase,
  share,
  exportSession: (device, request, call) => exportSession(device, request, call, join(DIST, "page.html")),
  importSession,
});
