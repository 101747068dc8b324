import type { Commands } from "../command.ts";

export const runCommands: Commands = () => {};
