import type { Commands } from "../command.ts";

export const webCommands: Commands = () => {};
