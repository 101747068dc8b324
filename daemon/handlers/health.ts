import type { healthOperations } from "../../src/api/operations/health.ts";
import { doctor } from "../../src/session/health/doctor.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const healthHandlers: HandlerGroup<typeof healthOperations> = () => ({
  doctor: (device, _, call) => doctor(device, call),
});
