import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { inTerminal } from "../support/terminal.ts";
import { read, tree, world, write } from "../support/world.ts";

test("proposals outlive a crash and a collection, and are accepted in a line or as siblings, as they were made", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo({ "a.txt": "base\n" });
  const api = await ann.api(repo);
  const start = await api.save({ title: "start" });
  await expect(api.propose({ title: "nothing" })).rejects.toMatchObject({ code: "nothing-new" });
  const propose = (title) => {
    write(repo, { "a.txt": `${title}\n` });
    return api.propose({ title, labels: [title] });
  };
  const [one, two] = [await propose("one"), await propose("two")];
  await api.restore({ ref: start.id });
  const [other, unwanted] = [await propose("other"), await propose("unwanted")];
  write(repo, { "a.txt": "now\n" });
  await ann.kill();
  ann.configure("[captures]\nkeep-days = 0");
  await api.gc({ graceDays: 0 });
  ann.configure("");
  expect((await api.show({ ref: one.id, patch: true })).patch).toContain("+one\n");
  expect((await api.diff({ from: two.id, to: other.id })).patch).toContain("-two\n+other\n");

  const elsewhere = await ann.api();
  const { session } = start;
  const first = await elsewhere.acceptProposal({ session, id: one.id });
  const second = await api.acceptProposal({ id: two.id.slice(0, 8), description: "edited", labels: [] });
  expect([first.parent, second.parent]).toEqual([start.id, first.id]);
  expect((await api.status()).checkpoint).toBe(start.id);
  const twice = await Promise.allSettled([1, 2].map(() => elsewhere.acceptProposal({ session, id: other.id })));
  expect(twice.map(({ value, reason }) => value?.parent ?? reason.code).sort()).toEqual(
    [start.id, "unknown-proposal"].sort(),
  );
  expect(await api.status()).toMatchObject({ title: "other", changes: [{ path: "a.txt" }] });
  expect(read(repo, "a.txt")).toBe("now\n");

  const { capture } = await ann.json(repo, "proposals", "decline", unwanted.id);
  expect(await api.proposals()).toEqual([]);
  await api.restore({ ref: capture });
  expect(read(repo, "a.txt")).toBe("unwanted\n");

  await api.sync();
  const theirs = await bob.api();
  await theirs.sync();
  expect((await theirs.log({ session })).map(({ title, labels, description }) => [title, labels, description])).toEqual(
    [
      ["start", [], ""],
      ["one", ["one"], ""],
      ["two", [], "edited"],
      ["other", ["other"], ""],
    ],
  );
  await theirs.extract({ session, ref: second.id, directory: w.path("copy") });
  expect(tree(w.path("copy"))).toEqual({ "a.txt": "two\n" });
});

test("a person reviews proposals in a terminal, and a script has to say which it means", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  for (const title of ["edit me", "decline me\x1b[2J", "skip me", "skip me too"]) {
    write(repo, { "a.txt": `${title.slice(0, 7)}\n` });
    await api.propose({ title, proposedBy: "Robot" });
  }
  const terminal = inTerminal(ann, repo, "proposals");
  await terminal.shows("filled in by Robot");
  await terminal.answer("[s]kip? ", "p\r");
  await terminal.shows("+edit me");
  await terminal.answer("[s]kip? ", "e\r");
  await terminal.answer("Title (Enter keeps it): ", "Edited\r");
  await terminal.answer("Description (Enter keeps it): ", "\r");
  await terminal.shows("decline me\\x1b[2J");
  for (const key of "dss") await terminal.answer("[s]kip? ", `${key}\r`);
  expect(await terminal.ended).toBe(0);
  expect((await api.log()).map(({ title }) => title)).toEqual(["Edited"]);

  expect(await ann.fails(repo, "proposals", "accept")).toMatchObject({ status: 2, message: "2 proposals are waiting" });
  expect((await ann.fails(repo, "proposals", "approve")).status).toBe(2);
  expect(await ann.json(repo, "proposals", "accept", "--all")).toMatchObject([
    { title: "skip me" },
    { title: "skip me too" },
  ]);
  expect(await api.status()).toMatchObject({ title: "skip me too", changes: [] });
});

test("a point's files are extracted exactly, and only into an empty directory", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "a.txt": "one\n", ".gitattributes": "*.bat eol=crlf\n" })];
  write(repo, { "deep/漢 \n.txt": "x", "run.bat": "a\r\n" });
  write(repo, { "run.sh": "#!/bin/sh\n" }, 0o755);
  symlinkSync("a.txt", join(repo, "link"));
  const api = await ann.api(repo);
  await api.save();
  await api.extract({ ref: "@", directory: "../copy" });
  expect(tree(w.path("copy"))).toEqual(tree(repo));
  await expect(api.extract({ ref: "base", directory: "." })).rejects.toMatchObject({ code: "not-empty" });
  await expect(api.extract({ ref: "base", directory: "a.txt" })).rejects.toMatchObject({ code: "not-empty" });
  await expect(api.compare({ refs: ["base"] })).rejects.toMatchObject({ code: "not-a-checkpoint" });
});
