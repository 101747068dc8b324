import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { examplesIn, exec, withBuild } from "../sdk/consumer.ts";
import { read, tree, world, write } from "../support/world.ts";

const PHASES = [
  "start",
  "before-model",
  "after-model",
  "during-tool",
  "after-tool",
  "iteration-end",
  "awaiting-approval",
  "error",
];

test("the docs' loop survives kill -9 of itself and its daemon at every phase, and finishes on a second device", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const project = withBuild(w.dir("project"));
  const examples = examplesIn("durable-runs.md");
  expect(Object.keys(examples)).toEqual(["loop.mjs"]);
  write(project, examples);
  copyFileSync(join(import.meta.dirname, "my-agent.mjs"), join(project, "my-agent.mjs"));
  const [first, second] = [await ann.api(), await bob.api()];

  for (const phase of PHASES) {
    const [here, there, EFFECTS] = [w.dir(phase), w.path(`${phase}-there`), w.path(`${phase}.effects`)];
    write(here, { "readme.txt": phase });
    const { pid } = await first.ping();
    const crashing = { KILL_AT: phase, DAEMON_PID: pid, MODEL_IS_DOWN: phase === "error" ? "1" : "" };
    const loop = [join(project, "loop.mjs")];
    const preload = ["--import", join(import.meta.dirname, "crash.mjs")];
    const crashed = await exec(here, { ...ann.env, EFFECTS, ...crashing }, process.execPath, ...preload, ...loop);
    expect(crashed.signal, `${phase}: ${crashed.stderr}`).toBe("SIGKILL");
    // A tool call reaches the store before it runs, so there the first device need never come back.
    if (phase !== "during-tool") await expect.poll(() => first.sync()).toBeDefined();

    const { runs, counts } = await second.runs({ all: true, pull: true });
    expect(runs).toMatchObject([{ name: "release", phase, sessionName: phase }]);
    expect(counts[phase]).toBe(1);
    await second.open({ session: runs[0].session, directory: there });
    const carryOn = (...args) => exec(there, { ...bob.env, EFFECTS }, process.execPath, ...loop, ...args);
    const unasked = await carryOn();
    if (phase === "awaiting-approval") expect(unasked.stderr).toContain("run-awaits-approval");
    else expect(unasked, phase).toMatchObject({ status: 3, stdout: "To approve: node loop.mjs c2\n" });
    expect(read(w.root, `${phase}.effects`), phase).toBe("notes\n");

    const approved = await carryOn("c2");
    expect(approved.status, approved.stderr).toBe(0);
    const interrupted = phase === "during-tool";
    expect(JSON.parse(approved.stdout).map(({ text }) => text.slice(0, 11))).toEqual([
      "Write the n",
      "turn 0",
      interrupted ? "Interrupted" : "done",
      "turn 1",
      "done",
      "turn 2",
    ]);
    expect(read(w.root, `${phase}.effects`), phase).toBe("notes\ndeploy\n");
    expect(tree(there)).toEqual({
      "readme.txt": phase,
      "deploy.txt": "v1",
      ...(!interrupted && { "notes.txt": "v1" }),
    });
    await second.sync();
    expect((await first.runs({ all: true, pull: true })).runs).toEqual([]);
  }
}, 600_000);
