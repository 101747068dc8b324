import type { Commands } from "../command.ts";

export const proposalCommands: Commands = () => {};
