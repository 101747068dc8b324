import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { adapters } from "../../src/agents/registry.ts";
import { scratch } from "../support/scratch.ts";

const PROTOCOL = join(import.meta.dirname, "../../src/api/protocol.ts");

test("the clients' copy of the agents' names matches the registry (--update rewrites it)", async () => {
  const names = adapters.map(({ name }) => JSON.stringify(name)).join(", ");
  const table = /^export const AGENT_NAMES = .*$/m;
  const source = readFileSync(PROTOCOL, "utf8");
  expect(source).toMatch(table);
  await expect(source.replace(table, () => `export const AGENT_NAMES = [${names}];`)).toMatchFileSnapshot(PROTOCOL);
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
