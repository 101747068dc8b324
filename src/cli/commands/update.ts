import type { Commands } from "../command.ts";

export const updateCommands: Commands = () => {};
