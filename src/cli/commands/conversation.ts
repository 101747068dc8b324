import type { Commands } from "../command.ts";

export const conversationCommands: Commands = () => {};
