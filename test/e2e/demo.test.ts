import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { tree, world } from "../support/world.ts";

test("the demo runs the main job on a scratch clone, and leaves nothing behind", async () => {
  const w = world();
  const repo = w.repo({ "src/a.txt": "one\n" });
  const ann = w.device("ann", { TMPDIR: w.dir("tmp") });
  const before = tree(`${repo}/.git`);
  const output = await ann.text(`${repo}/src`, "demo");
  expect(output).toMatch(
    /laptop\$ waymark setup.*desktop\$ waymark setup --join.*laptop\$ claude.*laptop\$ waymark rewind.*desktop\$ waymark continue.*the same, byte for byte: 4 files.*What the store holds/s,
  );
  expect([readdirSync(w.path("tmp")), tree(repo), tree(`${repo}/.git`)]).toEqual([
    [],
    { "src/a.txt": "one\n" },
    before,
  ]);

  expect(await ann.fails(w.root, "demo")).toMatchObject({ code: "no-repository" });
  const failed = await ann.run(w.root, "demo", `file://${w.path("not-a-repository")}`);
  expect(failed).toMatchObject({ status: 1, stderr: expect.stringContaining("`git clone` failed") });
});
