import { join, resolve } from "node:path";
import { DIST } from "../../api/home.ts";
import type { DefineCommand } from "../program/command.ts";

export const defineCommand: DefineCommand = (define, terminal) => {
  define({
    usage: "mcp",
    group: "agents",
    summary: "serve an agent over the Model Context Protocol, on stdio",
    examples: ["mcp", "-C ~/project mcp"],
  }).action(async () => {
    // The server is a separate bundle, so that no other command pays for loading the MCP SDK.
    const { href } = process.getBuiltinModule("node:url").pathToFileURL(join(DIST, "mcp.js"));
    const { serve }: { serve(cwd: string): Promise<void> } = await import(href);
    await serve(resolve(terminal.directory));
  });
};
