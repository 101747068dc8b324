import * as z from "zod";
import { DeviceEvent } from "../domain/events.ts";
import { Failure } from "./fields/operation.ts";
import { operations } from "./operations.ts";

function content(type: string, schema: z.ZodType, io: "input" | "output"): object {
  const { $schema: _, ...body } = z.toJSONSchema(schema, { io });
  return { content: { [type]: { schema: body } } };
}

export function openApiDocument(version: string): object {
  const json = "application/json";
  const failed = {
    description: "The cause and the next step",
    ...content(json, z.object({ error: Failure }), "output"),
  };
  const routes = Object.entries(operations).map(([name, { summary, input, output }]) => {
    const responses = { 200: { description: "Done", ...content(json, output, "output") }, default: failed };
    return [
      `/v1/${name}`,
      { post: { operationId: name, summary, requestBody: content(json, input, "input"), responses } },
    ];
  });
  const stream = {
    200: { description: "One event a message", ...content("text/event-stream", DeviceEvent, "output") },
  };
  const events = {
    get: { operationId: "events", summary: "What changes on this device, as it happens", responses: stream },
  };
  return {
    openapi: "3.1.0",
    info: { title: "Waymark", version },
    paths: { ...Object.fromEntries(routes), "/v1/events": events },
  };
}
