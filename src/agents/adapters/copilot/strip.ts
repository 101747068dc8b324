// Removes from Copilot's events what belongs to the device that wrote them. Copilot does not follow an event's link to
// its parent, so any event can be dropped.
import { editField, fieldOf, isFields, withoutFields } from "../../parsing/records.ts";

/** The system prompt, the requests that Copilot logs whole when it compacts, and the input and output of hooks. */
const INSTRUCTIONS = /^(system\.message$|model\.|hook\.|session\.mode_notice_delivered$)/;
/** Copilot appends these to a prompt, with the output of hooks and the text of instruction files. */
const REMINDER = /\n{0,2}<system_reminder>.*?<\/system_reminder>/gs;

/** Copilot restores its state from these: permissions, modes, models, schedules, directories and the chosen agent. */
const STATE = /^(session|permission|sandbox|external_tool|human_response)\.|^subagent\.(de)?selected$/;
/** Those of them that are history. Any other is dropped, so that the settings of a newer version are too. */
const HISTORY =
  /^session\.(start|compaction_start|compaction_complete|context_cleared|truncation|binary_asset|usage_record|task_complete|plan_changed|info|warning|error)$/;
const HEADER_FIELDS = ["sessionId", "version", "producer", "copilotVersion", "startTime", "context"];

const typeOf = (record: unknown): string => String(fieldOf(record, "type"));

function onlyFields(value: unknown, names: readonly string[]): unknown {
  const others = isFields(value) ? Object.keys(value).filter((name) => !names.includes(name)) : [];
  return withoutFields(value, others);
}

export function withoutInstructions(record: unknown): unknown {
  const [type, data] = [typeOf(record), fieldOf(record, "data")];
  if (INSTRUCTIONS.test(type) || fieldOf(fieldOf(data, "kind"), "type") === "instruction_discovered") return null;
  if (type !== "user.message") return record;
  if (/^(instruction|jit)/.test(String(fieldOf(data, "source")))) return null;
  const typed = String(fieldOf(data, "content"));
  const withoutReminders = (text: unknown): unknown =>
    typeof text === "string" ? text.replace(REMINDER, (found) => (typed.includes(found.trim()) ? found : "")) : text;
  return editField(record, "data", (fields) => editField(fields, "transformedContent", withoutReminders));
}

export function withoutSettings(record: unknown): unknown {
  const type = typeOf(record);
  if (STATE.test(type) && !HISTORY.test(type)) return null;
  return editField(record, "data", (data) =>
    type === "session.start"
      ? editField(onlyFields(data, HEADER_FIELDS), "context", (context) => onlyFields(context, ["cwd"]))
      : withoutFields(data, ["agentMode", "allowedTools"]),
  );
}
