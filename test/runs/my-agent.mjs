// The scripted model and the tools behind the loop in docs/durable-runs.md. EFFECTS is a file outside the workspace.
import { appendFileSync, writeFileSync } from "node:fs";

export async function askModel(messages) {
  if (process.env.MODEL_IS_DOWN) throw new Error("the model is down");
  const turn = messages.filter(({ role }) => role === "assistant").length;
  const script = [[{ id: "c1", name: "notes", input: "v1" }], [{ id: "c2", name: "deploy", input: "v1" }], []];
  return { text: `turn ${turn}`, calls: script[turn] };
}

export async function runTool({ name, input }) {
  appendFileSync(process.env.EFFECTS, `${name}\n`);
  writeFileSync(`${name}.txt`, input);
  if (process.env.KILL_AT === "during-tool") globalThis.crash();
  return "done";
}
