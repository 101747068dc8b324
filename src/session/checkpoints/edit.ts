import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { Call } from "../../runtime/call.ts";
import type { SessionFact } from "../../timeline/facts.ts";
import type { Device } from "../core/device.ts";
import { checkLabels, labelFacts } from "../core/labels.ts";
import { resolveCheckpoint, withView } from "../core/points.ts";
import { redactWording } from "../core/wording.ts";
import { type LogEntry, logEntryBuilder } from "../reading/log.ts";

/** Rewords a checkpoint. Its files and its id stay. */
export function edit(device: Device, request: Request<"edit">, call: Call): Promise<LogEntry> {
  const { addLabels = [], removeLabels = [] } = request;
  checkLabels(addLabels);
  return withView(device, request, call, async (view) => {
    const { timeline } = view.session;
    const { checkpoint } = await resolveCheckpoint(view, request.ref);
    const absent = removeLabels.find((label) => timeline.labels().get(label) !== checkpoint.id);
    if (absent !== undefined)
      throw new WaymarkError(
        "bad-label",
        `that checkpoint has no label "${absent}"`,
        "see its labels with `waymark show`",
      );
    const { title, description, labels } = await redactWording(device, call, { ...request, labels: addLabels });
    const facts: SessionFact[] = [...labelFacts(removeLabels, null), ...labelFacts(labels, checkpoint.id)];
    if (title !== undefined) facts.push({ type: "title", checkpoint: checkpoint.id, title });
    const texts =
      description === undefined || description === checkpoint.description
        ? undefined
        : { [checkpoint.id]: description };
    if (facts.length > 0 || texts) await view.session.record({ facts, texts });
    return logEntryBuilder(view)(timeline.checkpoint(checkpoint.id) ?? checkpoint);
  });
}
