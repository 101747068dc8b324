import { readdirSync } from "node:fs";
import { spawn } from "@lydell/node-pty";
import { expect, onTestFinished, test } from "vitest";
import { CLI, world } from "../support/world.ts";
import { needsChromium, visit } from "./app.ts";

test("in a terminal the demo leaves the app open on its session, until Enter", async (context) => {
  needsChromium(context);
  const w = world();
  const env = { ...w.device().env, TMPDIR: w.dir("tmp"), NO_COLOR: "1" };
  const demo = spawn(process.execPath, [CLI, "demo"], { cwd: w.repo(), env, cols: 200, rows: 50 });
  let [output, status] = ["", null];
  demo.onData((text) => {
    output += text;
  });
  demo.onExit(({ exitCode }) => {
    status = exitCode;
  });
  onTestFinished(async () => {
    if (status === null) demo.kill("SIGINT");
    await expect.poll(() => status).not.toBeNull();
  });
  await expect.poll(() => output, { timeout: 150_000 }).toContain("Press Enter or Ctrl-C");

  const app = await visit(/http:\S+/.exec(output)[0]);
  await app.page.getByRole("heading", { level: 1, name: "demo-session" }).waitFor();
  await app.node("Write the notes").waitFor();
  expect(status).toBeNull();
  demo.write("\r");
  await expect.poll(() => status).toBe(0);
  await app.sees("The daemon is not answering");
  expect(readdirSync(w.path("tmp"))).toEqual([]);
});
