import type { Commands } from "../command.ts";

export const upkeepCommands: Commands = () => {};
