import { short } from "../../../text/short-id.ts";
import type { DefineCommand } from "../../program/command.ts";
import { ago, columns } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "devices",
    group: "sharing",
    summary: "list the devices in your spaces",
    examples: ["devices", "devices --space platform --all"],
  })
    .option("--space <space>", "only this space")
    .option("-a, --all", "add recovery phrases")
    .action(async (options: { space?: string; all?: boolean }) =>
      terminal.print(await terminal.call("devices", options), (devices) => {
        const rows = devices.map(({ id, name, user, space, role, joined, current, revoked }) => [
          ...[short(id), name, user, space, role, ago(joined)],
          revoked ? "revoked" : current ? "this device" : "",
        ]);
        return rows.length > 0
          ? columns([["ID", "DEVICE", "USER", "SPACE", "ROLE", "JOINED", ""], ...rows])
          : ["This device is in no space yet."];
      }),
    );
};
