import { appendFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { copyOf } from "../simulation/node.ts";
import { gitHost } from "../store/git-kinds.ts";
import { memoryStore } from "../support/memory-store.ts";
import { git, write } from "../support/world.ts";
import { line, team, titles, verify } from "../trust/team.ts";

/** Ann and Bob in a git store over HTTP, each with a connection and a mirror of their own. */
async function pair(context) {
  const [host, made] = [await gitHost(context, "http"), await team("ann", "bob")];
  const { ann, bob } = made;
  const session = await ann.begin();
  await ann.round();
  await made.moveTo(host.connect());
  for (const node of [ann, bob]) {
    node.connect = () => host.connect();
    await node.restart();
    await node.round();
  }
  /** Runs `work`, and counts the pushes and the other runs of git that reached the host. */
  async function cost(work) {
    host.server.requests.length = 0;
    await work();
    const count = (service) => host.server.requests.filter((one) => one.endsWith(`service=git-${service}`)).length;
    return { pushes: count("receive-pack"), reads: count("upload-pack") };
  }
  return { ...made, ...host, session, cost };
}

test("a sync of several saves in several sessions is one push, and an idle poll is one look-up", async (context) => {
  const { ann, bob, session, path, cost } = await pair(context);
  const first = await ann.save(session, "one");
  const second = await ann.save(session, "two", first);
  await ann.save(await ann.begin("other"), "aside");
  expect(await cost(() => ann.round())).toEqual({ pushes: 1, reads: 2 });
  expect(await cost(() => bob.round())).toEqual({ pushes: 0, reads: 3 });
  expect(await cost(() => bob.round())).toEqual({ pushes: 0, reads: 1 });
  expect(await cost(() => ann.round())).toEqual({ pushes: 0, reads: 1 });
  expect(await cost(async () => expect(await bob.restore(session, second)).toEqual(["two"]))).toEqual({
    pushes: 0,
    reads: 1,
  });
  expect(git(path, "rev-list", "--all", "--count")).toBe("1");
  expect([...ann.disk.rows.keys()].filter((key) => key.startsWith("waiting-blobs/"))).toEqual([]);
});

test("a host that refuses the ref, a size or a rate gets a clear error, and nothing is lost", async (context) => {
  const { ann, bob, session, path, server } = await pair(context);
  const id = await ann.save(session, "one");
  const [config, hook] = [readFileSync(join(path, "config")), join(path, "hooks/pre-receive")];
  const refusals = [
    [
      "store-refused",
      "refs/waymark/store",
      () => appendFileSync(join(path, "config"), "[receive]\nhideRefs = refs/waymark\n"),
    ],
    [
      "store-refused",
      "only branches",
      () => write(path, { "hooks/pre-receive": "#!/bin/sh\necho only branches; exit 1" }, 0o755),
    ],
    [
      "store-over-limit",
      "maximum allowed size",
      () => appendFileSync(join(path, "config"), "[receive]\nmaxInputSize = 99\n"),
    ],
    ...[
      ["store-over-limit", 413],
      ["store-rate-limited", 429],
      ["store-denied", 403],
    ].map(([code, status]) => [
      code,
      String(status),
      () =>
        (server.before = ({ url }, response) => url.endsWith("/git-receive-pack") && response.writeHead(status).end()),
    ]),
  ];
  for (const [code, words, refuse] of refusals) {
    refuse();
    expect(await ann.round()).toMatchObject([{ code, message: expect.stringContaining(words) }]);
    expect((await ann.sync.undelivered()).flatMap(({ checkpoints }) => checkpoints)).toEqual([id]);
    writeFileSync(join(path, "config"), config);
    rmSync(hook, { force: true });
    server.before = undefined;
  }
  expect(await verify(ann)).toEqual([]);
  await ann.restart();
  expect([await ann.round(), await bob.round(), await bob.restore(session, id)]).toEqual([[], [], ["one"]]);
});

test("blobs that were waiting for a refused push reach the next store, of any kind", async (context) => {
  const { ann, bob, session, server } = await pair(context);
  const id = await ann.save(session, "one");
  server.before = ({ url }, response) => url.includes("git-receive-pack") && response.writeHead(429).end();
  expect(await ann.round()).toMatchObject([{ code: "store-rate-limited" }]);
  const next = memoryStore();
  for (const { key } of await ann.store.list("")) await next.put(key, await ann.store.batching.lastSeen().get(key));
  for (const node of [ann, bob]) {
    node.connect = () => next;
    await node.restart();
    expect(await node.round()).toEqual([]);
  }
  expect(await bob.restore(session, id)).toEqual(["one"]);
});

test.for(["another device", "a clone of the device"])(
  "a sync that %s overtakes loses neither's save",
  async (who, context) => {
    const { ann, bob, session, server, node, connect } = await pair(context);
    const rival = who === "another device" ? bob : Object.assign(node("clone"), { connect: () => connect() });
    if (rival !== bob) await rival.restart(copyOf(ann.disk));
    const ids = [await ann.save(session, "ann's"), await rival.save(session, "rival's")];
    server.before = async ({ url }) => {
      if (!url.endsWith("/git-receive-pack")) return;
      server.before = undefined;
      await rival.round();
    };
    expect([await ann.round(), await bob.round(), await titles(bob)]).toEqual([[], [], ["ann's", "rival's"]]);
    for (const id of ids) expect(await bob.restore(session, id)).toHaveLength(1);
  },
);

test("a ref that is put back or deleted is refused, and the store is rebuilt from one device", async (context) => {
  const { ann, bob, session, path } = await pair(context);
  const old = git(path, "rev-parse", "refs/waymark/store");
  const [id] = await line(ann, session, ["one"]);
  for (const [code, ...change] of [
    ["store-rolled-back", "refs/waymark/store", old],
    ["store-empty", "-d", "refs/waymark/store"],
  ]) {
    git(path, "update-ref", ...change);
    expect(await ann.round({ thorough: true })).toMatchObject([{ code }]);
    expect((await verify(ann, true)).filter(({ repaired }) => !repaired)).toEqual([]);
  }
  expect([await bob.round(), await bob.restore(session, id)]).toEqual([[], ["one"]]);
});
