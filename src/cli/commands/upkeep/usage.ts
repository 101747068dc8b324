import { formatBytes } from "../../../text/sizes.ts";
import type { DefineCommand } from "../../program/command.ts";
import { columns, plural } from "../../terminal/text.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "usage",
    group: "upkeep",
    summary: "show how much this device and each store hold",
    examples: ["usage"],
  }).action(async () =>
    terminal.print(await terminal.call("usage", {}), ({ device, spaces }) =>
      columns([
        ["files on this device", formatBytes(device.objects), `captures: about ${formatBytes(device.captures)}`],
        ["timelines on this device", formatBytes(device.state), ""],
        ["default stores", formatBytes(device.stores), ""],
        ["terminal recordings", formatBytes(device.recordings), ""],
        ["search index", formatBytes(device.search), ""],
        ["rebuilt transcripts", formatBytes(device.transcripts), "in the agents' folders"],
        ["logs and the rest", formatBytes(device.logs + device.other), ""],
        ["all on this device", formatBytes(device.total), `not counting ${formatBytes(device.shared)} shared with git`],
        ...spaces.map(({ name, objects, bytes, oldVersions }) => [
          `store of ${name}`,
          bytes === null ? "unknown" : formatBytes(bytes),
          objects === null
            ? ""
            : plural(objects, "object") + (oldVersions ? `; old versions: ${formatBytes(oldVersions.bytes)}` : ""),
        ]),
      ]),
    ),
  );
};
