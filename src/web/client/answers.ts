import type { Output } from "../../api/operations.ts";

export type Summary = Output<"sessions">[number];
export type Base = Output<"base">;
export type Space = Output<"spaces">[number];
export type Member = Output<"devices">[number];
