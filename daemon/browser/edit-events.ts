import type { Device } from "../../src/session/core/device.ts";

const GATHER_MS = 300;

/** Makes the device emit one `workspace` event for each burst of edits to a workspace's files. */
export function announceEdits(device: Device): void {
  const { workspaces, directories } = device;
  const due = new Set<string>();
  const announce = (path: string): void => {
    due.delete(path);
    const session = workspaces.get(path)?.session;
    if (session) device.emit({ type: "workspace", session, path });
  };
  directories.onEdit((root) => {
    if (!due.has(root)) setTimeout(announce, GATHER_MS, root).unref();
    due.add(root);
  });
}
