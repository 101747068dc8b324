import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { team, titles } from "../trust/team.ts";
import { gitHost } from "./git-kinds.ts";

test("a save that is too small for a full blob, but large for a slow link, holds up no other session", async (context) => {
  const [{ server, connect }, { ann, bob, moveTo }] = [await gitHost(context, "http"), await team("ann", "bob")];
  const [large, small] = [await ann.begin("large"), await ann.begin("small")];
  await ann.round();
  await moveTo(connect());
  let release = () => {};
  const released = new Promise((resolve) => (release = resolve));
  // Git sends a push of over 1 MiB in chunks.
  server.before = ({ headers }) => headers["transfer-encoding"] && released;
  await ann.save(large, randomBytes(2 ** 20).toString("hex"), null, "large");
  await ann.save(small, "small");
  expect([await ann.round({ wait: false }), await bob.round(), await titles(bob)]).toEqual([[], [], ["small"]]);
  release();
  expect([await ann.round(), await bob.round(), await titles(bob)]).toEqual([[], [], ["large", "small"]]);
});
