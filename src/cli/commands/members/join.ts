import type { DefineCommand } from "../../program/command.ts";
import { joinedLines } from "../../views/sessions.ts";
import type { StoreOptions } from "./options.ts";
import { STORE_OPTION, withS3Options } from "./options.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  withS3Options(
    define({
      usage: "join <code>",
      group: "sharing",
      summary: "add this device to a space",
      examples: ["join wm1_…", "join wm1_… --store /Volumes/team/waymark"],
    }).option(STORE_OPTION[0], "the store's address on this device, if it is another"),
  ).action(async (code: string, options: Partial<StoreOptions>) =>
    terminal.print(await terminal.call("join", { code, ...options }), joinedLines),
  );
};
