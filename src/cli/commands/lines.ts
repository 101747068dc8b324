import type { Commands } from "../command.ts";

export const lineCommands: Commands = () => {};
