export type { LoggedEvent } from "./log.ts";
export { type RewindRequest, type ServiceOptions, WaymarkSessionService } from "./session-service.ts";
