// Removes from a transcript what belongs to the device that wrote it. Every other line keeps its bytes.
import { parseJson, spansOf } from "./files/jsonl.ts";
import { type AgentName, adapterOf, type Format, isResumable } from "./registry.ts";

function editRecords(bytes: Buffer, edit: (record: unknown) => unknown): Buffer {
  const lines = [...spansOf(bytes)].flatMap((span) => {
    const record = parseJson(bytes.toString("utf8", ...span));
    const kept = edit(record);
    if (kept === record) return bytes.subarray(...span);
    return kept === null ? [] : Buffer.from(`${JSON.stringify(kept)}\n`);
  });
  return Buffer.concat(lines);
}

/** Removes the system prompt, the instruction files and the memory from whole lines that are about to be stored. */
export function withoutInstructions(format: Format, bytes: Buffer): Buffer {
  return isResumable(format) ? editRecords(bytes, adapterOf(format).withoutInstructions) : bytes;
}

/** Removes the settings, and also the instructions, since the device that stored the lines may have left them in. */
export function withoutSettingsOrInstructions(
  agent: AgentName,
  bytes: Buffer,
  withOwnSettings = (record: unknown) => record,
): Buffer {
  const { withoutInstructions, withoutSettings = (record) => record } = adapterOf(agent);
  return editRecords(bytes, (record) => withOwnSettings(withoutSettings(withoutInstructions(record))));
}
