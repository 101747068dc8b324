import { copyFileSync, cpSync, existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { examplesIn, exec, link, output, ROOT, TSC, withBuild } from "../sdk/consumer.ts";
import { needs } from "../support/needs.ts";
import { read, tree, world, write } from "../support/world.ts";

const ADK = resolve(process.env.WAYMARK_TEST_ADK ?? join(ROOT, ".cache/adk"));

function project(context, w) {
  needs(context, existsSync(join(ADK, "node_modules/@google/adk")), "run `node test/adk/install.mjs`");
  const path = withBuild(w.dir("project"));
  link(path, ["@google/adk"], ADK);
  for (const name of ["my-adk-agent.mjs", "contract.mjs"])
    copyFileSync(join(import.meta.dirname, name), join(path, name));
  return path;
}

test("ADK's runner resumes on a second device and rewinds through the service", async (context) => {
  const w = world();
  const path = project(context, w);
  const { ann, bob } = await w.pair();
  const examples = examplesIn("adk.md");
  expect(Object.keys(examples)).toEqual(["adk.mjs"]);
  const [setUp] = examples["adk.mjs"].split('await say("write first")');
  write(path, {
    ...examples,
    "crash.mjs": `${setUp} await say("write crash");`,
    "later.mjs": `${setUp}
      await say("write third");
      const log = await sessionService.getLog(key);
      const invocationOf = (text) => log.find(({ event }) => event.content?.parts[0].text === text).event.invocationId;
      const { readFileSync } = await import("node:fs");
      const states = [];
      for (const text of ["write crash", "write first", "write second"]) {
        const { state, events } = await sessionService.rewind({ ...key, rewindBeforeInvocationId: invocationOf(text) });
        states.push({ state, events: events.length, all: readFileSync("all.txt", "utf8") });
      }
      const unknown = await sessionService.rewind({ ...key, rewindBeforeInvocationId: "none" }).catch((error) => error);
      const { isWaymarkError } = await import("waymark");
      console.log(JSON.stringify({ log, states, refused: isWaymarkError(unknown, "unknown-invocation") }));`,
  });
  const [here, there, REQUESTS] = [w.dir("here"), w.path("there"), w.path("requests")];
  write(here, { "all.txt": "" });
  const run = (device, cwd, file, how = output) =>
    how(cwd, { ...device.env, REQUESTS }, process.execPath, join(path, file));
  const lastRequest = () => JSON.parse(read(w.root, "requests").trimEnd().split("\n").at(-1));

  const first = { last: "first", wrote_first: "first" };
  const shared = (word) => ({ "user:last": word, "app:last": word });
  expect(JSON.parse(await run(ann, here, "adk.mjs"))).toEqual({ ...first, ...shared("second") });
  expect(tree(here)).toEqual({ "all.txt": "first\n", "first.txt": "first" });
  expect((await run(ann, here, "crash.mjs", exec)).signal).toBe("SIGKILL");
  expect(lastRequest()).toEqual(["write first", "wrote first", "write crash"]);
  await ann.kill();
  await ann.json(here, "sync");
  expect((await ann.json(here, "runs")).runs).toEqual([]);

  await bob.json(w.root, "open", "here", there);
  const { log, states, refused } = JSON.parse(await run(bob, there, "later.mjs"));
  expect(lastRequest()).toEqual(["write first", "wrote first", "write crash", "write third"]);
  const told = log.flatMap(({ event, rewound, rewindBeforeInvocationId }) => {
    const text = rewindBeforeInvocationId ? "(rewind)" : event.content.parts[0].text;
    return text ? [rewound ? `[${text}]` : text] : [];
  });
  expect(told.join(", ")).toBe(
    "write first, wrote first, [write second], [wrote second], (rewind), write crash, write third, wrote third",
  );
  expect(JSON.stringify(log)).not.toContain("temp:");
  const afterFirst = { state: { ...first, ...shared("third") }, events: 4, all: "first\n" };
  expect(states).toEqual([afterFirst, { state: shared("third"), events: 0, all: "" }, afterFirst]);
  expect(refused).toBe(true);
  expect((await bob.json(there, "audit")).map(({ author, summary }) => `${author} ${summary}`)).toEqual([
    expect.stringMatching(/^ann-user rewound 1 turn, to \w+ "ADK .*", from /),
    expect.stringMatching(/^bob-user rewound 2 turns, to /),
    expect.stringMatching(/^bob-user rewound 1 turn, to /),
    expect.stringMatching(/^bob-user rewound to /),
  ]);
});

test("the service answers as ADK's own in-memory one does", async (context) => {
  const w = world();
  const printed = await output(
    w.dir("work"),
    w.device().env,
    process.execPath,
    join(project(context, w), "contract.mjs"),
  );
  const { theirs, ours, extras } = JSON.parse(printed);
  expect(theirs.length).toBeGreaterThan(20);
  expect(ours).toEqual(theirs);
  expect(extras).toEqual({
    duplicate: "run-exists",
    deleted: "unknown-run",
    malformed: "usage",
    racing: 10,
    initial: { kept: 1, "user:k": 2 },
    otherSession: { "user:k": 2 },
    afterDrop: { events: ["one", "three"], warned: true },
  });
});

test("the service's source fits ADK's own types", async (context) => {
  const path = project(context, world());
  for (const name of ["src", "tsconfig.json"]) cpSync(join(ROOT, name), join(path, name), { recursive: true });
  link(path, ["@types/node"]);
  write(path, {
    "package.json": '{"type": "module"}',
    "check.json": JSON.stringify({ extends: "./tsconfig.json", include: [], files: ["src/adk/index.ts"] }),
  });
  expect(await output(path, process.env, ...TSC, "-p", "check.json", "--listFiles")).toContain(
    "base_session_service.d.ts",
  );
});
