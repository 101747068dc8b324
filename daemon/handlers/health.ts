import type { healthOperations } from "../../src/api/operations/health.ts";
import { doctor } from "../../src/session/health/doctor.ts";
import { setupRecord } from "../../src/session/setup/record.ts";
import { waymarkCommand } from "./agent.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const healthHandlers: HandlerGroup<typeof healthOperations> = () => ({
  doctor: async (device, _, call) =>
    doctor(device, { waymark: waymarkCommand(device, call), isSetUp: (await setupRecord(device)) !== undefined }, call),
});
