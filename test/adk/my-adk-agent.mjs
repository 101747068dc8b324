// The scripted model and the tool behind the example in docs/adk.md. "write X" makes the model call the tool with X.
import { appendFileSync, writeFileSync } from "node:fs";
import { BaseLlm, FunctionTool } from "@google/adk";
import * as z from "zod";

class Scripted extends BaseLlm {
  async *generateContentAsync({ contents }) {
    const texts = contents.flatMap(({ parts }) => parts.flatMap(({ text }) => text ?? []));
    appendFileSync(process.env.REQUESTS, `${JSON.stringify(texts)}\n`);
    const [{ text, functionResponse }] = contents.at(-1).parts;
    const part = functionResponse
      ? { text: `wrote ${functionResponse.response.word}` }
      : { functionCall: { name: "write", args: { word: text.split(" ")[1] } } };
    yield { content: { role: "model", parts: [{ text: "thinking" }] }, partial: true };
    yield { content: { role: "model", parts: [part] } };
  }
}

export const model = new Scripted({ model: "scripted" });

export const tools = [
  new FunctionTool({
    name: "write",
    description: "Writes a word down",
    parameters: z.object({ word: z.string() }),
    execute({ word }, { state }) {
      writeFileSync(`${word}.txt`, word);
      appendFileSync("all.txt", `${word}\n`);
      for (const key of ["last", `wrote_${word}`, "user:last", "app:last", "temp:last"]) state.set(key, word);
      if (word === "crash") process.kill(process.pid, "SIGKILL");
      return { word };
    },
  }),
];
