export type { Progress } from "../call.ts";
export { WaymarkError } from "../errors.ts";
export type { DeviceEvent } from "../events.ts";
export { type Client, connect } from "./client.ts";
export type { ConnectOptions } from "./connection.ts";
export type { Input, OperationName, Output } from "./operations.ts";
export type { CallOptions } from "./transport.ts";
