import type { Output } from "../../../api/operations.ts";
import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { ago, columns } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "spaces",
    group: "sharing",
    summary: "list the spaces that this device is in",
    examples: ["spaces"],
  }).action(async () =>
    terminal.print(await terminal.call("spaces", {}), (spaces) => {
      const state = ({ problems, lastSynced }: Output<"spaces">[number]): string =>
        problems[0]?.message ?? (lastSynced ? `synced ${ago(lastSynced)}` : "");
      const rows = spaces.map((space) => [
        short(space.id),
        space.name + (space.default ? " (default)" : ""),
        space.store,
        state(space),
      ]);
      return rows.length > 0
        ? columns([["ID", "NAME", "STORE", ""], ...rows])
        : ["No spaces yet. `waymark save` makes your personal one."];
    }),
  );
};
