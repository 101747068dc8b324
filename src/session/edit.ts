import type { Call } from "../call.ts";
import { WaymarkError } from "../errors.ts";
import type { SessionFact } from "../timeline/facts.ts";
import type { Device } from "./device.ts";
import { checkLabels, labelFacts } from "./labels.ts";
import { describer, type LogEntry } from "./log.ts";
import { type Locator, resolveCheckpoint, withView } from "./points.ts";

export interface EditRequest extends Locator {
  ref: string;
  title?: string;
  description?: string;
  addLabels?: string[];
  removeLabels?: string[];
}

/** Rewords a checkpoint. Its files and its id stay. */
export function edit(device: Device, request: EditRequest, call: Call): Promise<LogEntry> {
  const { title, description, addLabels = [], removeLabels = [] } = request;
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
    const facts: SessionFact[] = [...labelFacts(removeLabels, null), ...labelFacts(addLabels, checkpoint.id)];
    if (title !== undefined) facts.push({ type: "title", checkpoint: checkpoint.id, title });
    const texts =
      description === undefined || description === checkpoint.description
        ? undefined
        : { [checkpoint.id]: description };
    if (facts.length > 0 || texts) await view.session.record({ facts, texts });
    return describer(view)(timeline.checkpoint(checkpoint.id) ?? checkpoint);
  });
}
