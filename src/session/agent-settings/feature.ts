import type { Feature } from "../core/feature.ts";
import { COPIED } from "./authors.ts";
import { nameReceivedSettings } from "./naming.ts";
import { RECEIPTS } from "./receipts.ts";
import { APPROVALS } from "./unapproved.ts";

export const agentSettingsFeature: Feature = {
  tables: [APPROVALS, COPIED, RECEIPTS],
  aroundCheckout: nameReceivedSettings,
};
