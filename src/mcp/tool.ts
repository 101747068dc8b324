import type { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import type { CallToolResult, RequestId } from "@modelcontextprotocol/sdk/types.js";
import * as z from "zod";
import type { CallOptions, Client } from "../api/index.ts";
import { explain } from "../domain/errors.ts";
import { bounded } from "./bounded.ts";

/** What a tool has to work with, for one call. */
export interface Invocation {
  waymark: Client;
  /** Pass these to every operation: they carry the call's cancellation and collect its warnings. */
  options: CallOptions;
  server: McpServer;
  requestId: RequestId;
}

const ANNOTATIONS = {
  reads: { readOnlyHint: true, destructiveHint: false, idempotentHint: true },
  adds: { readOnlyHint: false, destructiveHint: false, idempotentHint: false },
  overwrites: { readOnlyHint: false, destructiveHint: true, idempotentHint: false },
};

interface Definition<Shape extends z.ZodRawShape> {
  name: string;
  title: string;
  effect: keyof typeof ANNOTATIONS;
  description: string;
  input: Shape;
  run(input: z.output<z.ZodObject<Shape>>, invocation: Invocation): Promise<object>;
}

/** Registers one tool with a server. */
export type Tool = (server: McpServer, waymark: Client) => void;

function answer(result: object): CallToolResult {
  const structuredContent = bounded(result);
  return { structuredContent, content: [{ type: "text", text: JSON.stringify(structuredContent) }] };
}

/**
 * Makes a tool from its definition. Warnings and failures are returned in the answer, so that the model can act on
 * them.
 */
export function tool<Shape extends z.ZodRawShape>({
  name,
  title,
  effect,
  description,
  input,
  run,
}: Definition<Shape>): Tool {
  // Strict, because a misspelt `paths` must not become a restore of everything.
  const schema = z.strictObject(input);
  const inputSchema: z.ZodType = schema;
  const annotations = { ...ANNOTATIONS[effect], openWorldHint: false };
  return (server, waymark) => {
    server.registerTool(
      name,
      { title, description, inputSchema, annotations },
      async (given, { signal, requestId }) => {
        const warnings: string[] = [];
        const options = { signal, onWarning: (message: string) => warnings.push(message) };
        try {
          const result = await run(schema.parse(given), { waymark, options, server, requestId });
          return answer(warnings.length > 0 ? { ...result, warnings } : result);
        } catch (error) {
          const { code, message, hint } = explain(error);
          return { ...answer({ error: { code, message, hint } }), isError: true };
        }
      },
    );
  };
}
