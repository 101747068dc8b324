import type { healthOperations } from "../../src/api/operations/health.ts";
import { doctor } from "../../src/session/health/doctor.ts";
import type { Feature } from "../host.ts";

export const healthFeature: Feature<typeof healthOperations> = () => ({
  doctor: (device, _, call) => doctor(device, call),
});
