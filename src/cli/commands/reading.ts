import type { Commands } from "../command.ts";

export const readingCommands: Commands = () => {};
