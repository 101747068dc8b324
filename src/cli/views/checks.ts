import type { Output } from "../../api/operations.ts";
import type { Lines } from "../terminal/terminal.ts";
import { green, red, yellow } from "../terminal/text.ts";

export type Check = Output<"doctor">["checks"][number];

const COLOURS = { ok: green, warning: yellow, failed: red };

export const checkLines = (checks: Check[]): Lines =>
  checks.map(({ name, status, detail, hint }) => [
    `${COLOURS[status](status.padEnd(8))} ${name.padEnd(10)} ${detail}`,
    hint && `${" ".repeat(20)}hint: ${hint}`,
  ]);
