// Stands in for the executable in the hook tests: logs each call to LOG, and serves one MCP tool.
// Usage: node mock-waymark.mjs LOG hook AGENT EVENT | node mock-waymark.mjs LOG mcp
import { appendFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";

const [log, ...args] = process.argv.slice(2);
if (args[0] === "hook") {
  appendFileSync(log, `${JSON.stringify({ args, payload: await text(process.stdin) })}\n`);
  // The exit code with which a hook would stop the agent.
  process.exit(2);
}
for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params } = JSON.parse(line);
  const inputSchema = { type: "object", properties: { title: { type: "string" } } };
  const result = {
    initialize: {
      protocolVersion: params?.protocolVersion,
      capabilities: { tools: {} },
      serverInfo: { name: "waymark", version: "0" },
    },
    "tools/list": { tools: [{ name: "save", description: "Saves a checkpoint.", inputSchema }] },
    "tools/call": { content: [{ type: "text", text: `saved as ${params?.arguments?.title}` }] },
  }[method];
  const answer = result ? { result } : { error: { code: -32601, message: "no such method" } };
  if (id !== undefined) console.log(JSON.stringify({ jsonrpc: "2.0", id, ...answer }));
}
