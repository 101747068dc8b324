import { cpSync, existsSync, readdirSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, test } from "vitest";
import { needs, onPath } from "../support/needs.ts";
import { world, write } from "../support/world.ts";
import { examplesIn, link, MANIFEST, output, ROOT, TSC } from "./consumer.ts";

/** Each `@ts-expect-error` fails the check if the types are too loose. */
const CONSUMER = `
import { type Client, connect, type DeviceEvent, type Input, isWaymarkError, type LogEntry, type Output,
  resumeRun, type Run, startRun, WaymarkError } from "waymark";
import * as z from "zod";

const waymark: Client = connect({ cwd: "." });
const input: Input<"save"> = { title: "t" };
const saved: Output<"save"> = await waymark.save(input, { signal: AbortSignal.timeout(1) });
const entries: LogEntry[] = await waymark.log();
// @ts-expect-error
await waymark.restore();
// @ts-expect-error
await waymark.save({ titel: "t" });
// @ts-expect-error
const id: number = saved.id;
// @ts-expect-error
await waymark.ping().then((answer) => answer.nothing);
for await (const event of await waymark.events()) {
  const same: DeviceEvent = event;
  if (event.type === "workspace") event.path.length;
}
const error: unknown = new WaymarkError("usage", "m", "h");
if (isWaymarkError(error, "usage", "no-session")) {
  const code: "usage" | "no-session" = error.code;
}
// @ts-expect-error
isWaymarkError(error, "no-sesion");
const schema = z.object({ n: z.number() });
const run: Run<{ n: number }> = await startRun(waymark, { name: "r", schema, state: { n: 0 } });
const result: string = await run.tool({ id: "1", name: "t" }, async () => "done");
// @ts-expect-error
await run.checkpoint("lunch");
// @ts-expect-error
const text: string = (await resumeRun(waymark, { name: "r", schema })).state.n;
`;

test("the packed package has types that resolve, and runs the examples of docs/sdk.md, with no ADK", async (context) => {
  needs(context, onPath("curl"), "curl is not installed");
  const w = world();
  const ann = w.device();
  // Packing builds, so it is done in a copy: other tests are using dist/.
  const [source, project] = [w.dir("source"), w.dir("project")];
  const left = ["node_modules", ".git", ".cache", "dist", "test"];
  for (const name of readdirSync(ROOT).filter((entry) => !left.includes(entry)))
    cpSync(join(ROOT, name), join(source, name), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(source, "node_modules"));
  await output(source, ann.env, "npm", "pack", "--offline", "--pack-destination", w.root);

  // Unpacked as npm would, with the declared dependencies taken from the checkout so that no registry is needed.
  const installed = w.dir("project/node_modules/waymark");
  await output(installed, ann.env, "tar", "xzf", w.path(`waymark-${MANIFEST.version}.tgz`), "--strip-components=1");
  expect(existsSync(join(installed, "src"))).toBe(false);
  for (const file of Object.values(MANIFEST.exports["./adk"])) expect(existsSync(join(installed, file))).toBe(true);
  link(project, [...Object.keys(MANIFEST.dependencies), "@types/node"]);

  const examples = examplesIn("sdk.md");
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: "nodenext",
    target: "es2023",
    types: ["node"],
    checkJs: true,
  };
  write(project, {
    ...examples,
    "consumer.mts": CONSUMER,
    "tsconfig.json": JSON.stringify({ compilerOptions, include: ["*.mts", "*.mjs"] }),
  });
  await output(project, ann.env, ...TSC);

  write(project, { "bin/waymark": `#!/bin/sh\nexec node '${join(installed, MANIFEST.bin.waymark)}' "$@"\n` }, 0o755);
  const env = { ...ann.env, PATH: join(project, "bin") + delimiter + ann.env.PATH };
  const printed = {};
  for (const name of Object.keys(examples))
    printed[name] = await output(
      w.dir(`work-${name}`),
      env,
      name.endsWith(".sh") ? "sh" : process.execPath,
      join(project, name),
    );
  expect(printed).toEqual({
    "save.mjs": "* The plan\n  Another plan\n",
    "errors.mjs": "unknown-ref\n",
    "cancel.mjs": "true\n",
    "events.mjs": "Seen\n",
    "http.sh": expect.stringMatching(/"created":true,"title":"From curl"/),
  });
});
