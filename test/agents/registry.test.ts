import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { adapters } from "../../src/agents/registry.ts";
import { scratch } from "../support/scratch.ts";

const PROTOCOL = join(import.meta.dirname, "../../src/api/protocol.ts");

test("the clients' copy of the agents' names and variables matches the registry (--update rewrites it)", async () => {
  const rows = adapters.map(({ name, variables, variablePrefix }) => {
    const patterns = variablePrefix ? [...variables, `${variablePrefix}\\w+`] : variables;
    return `  ${name}: [${patterns.map((pattern) => JSON.stringify(pattern)).join(", ")}],\n`;
  });
  const table = /^const AGENTS = \{\n[^}]*\};$/m;
  const source = readFileSync(PROTOCOL, "utf8");
  expect(source).toMatch(table);
  await expect(source.replace(table, () => `const AGENTS = {\n${rows.join("")}};`)).toMatchFileSnapshot(PROTOCOL);
});

test.for(adapters)("the adapter of $name declares the variables that it reads, and no others", async (adapter) => {
  const root = scratch();
  const read = new Set();
  const get = (values, name) => {
    read.add(name);
    return values[name];
  };
  const env = new Proxy({ HOME: scratch() }, { get });
  adapter.home(env);
  adapter.candidates(env, root);
  adapter.settings(env, ["waymark"], []);
  await adapter.newTranscript(env, { id: "id", cwd: root, time: new Date(0).toISOString() });
  expect(read).toEqual(new Set(["HOME", ...adapter.variables]));
});
