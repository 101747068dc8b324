import { expect, test } from "vitest";
import { Transcript } from "../conversation/transcript.ts";
import { read, tree, world, write } from "../support/world.ts";
import { opened, project, solo, text } from "./rig.ts";

const wide = (plain) => Buffer.from(`\ufeff${plain}`, "utf16le");
const FORMS = {
  plain: (plain) => plain,
  crlf: (plain) => plain.replaceAll("\n", "\r\n"),
  "converted.eol": (plain) => plain.replaceAll("\n", "\r\n"),
  bom: (plain) => `\ufeff${plain}`,
  unended: (plain) => plain.trimEnd(),
  "utf-16le": (plain) => wide(plain.replaceAll("\n", "\r\n")),
  "utf-16be": (plain) => wide(plain).swap16(),
};
const ATTRIBUTES = { ".gitattributes": "*.eol text eol=crlf\n" };
const inEachForm = (edits) =>
  Object.fromEntries(Object.entries(FORMS).map(([name, form]) => [name, form(text("é", edits))]));
const asBytes = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, body]) => [name, Buffer.from(body).toString("latin1")]));

// The sides conflict on the first line and the last, and each has one more change.
const MINE = { 0: "my first ✓", 3: "only mine", 11: "my last" };
const THEIRS = { 0: "their first", 7: "only theirs 😀", 11: "their last" };

test.for([
  ["yours", { ...THEIRS, ...MINE }],
  ["theirs", { ...MINE, ...THEIRS }],
])(
  "preferring %s settles only the regions, in every encoding, in later checkpoints and for other devices",
  async ([side, settled]) => {
    const here = world();
    const { ann, bob } = await here.pair();
    const { repo, advance } = project(here, { ...ATTRIBUTES, ...inEachForm({}) });
    const { api, save } = await opened(ann, repo);
    const first = await save(inEachForm(MINE));
    await save(inEachForm({ ...MINE, 5: "later" }));
    advance(inEachForm(THEIRS));

    expect((await api.update()).conflicts).toHaveLength(Object.keys(FORMS).length);
    await ann.json(repo, "resolve", "plain", "--prefer", side);
    for (const path of Object.keys(FORMS).slice(1)) await api.resolve({ path, prefer: side });
    const { session, state } = await api.update({ continue: true });
    const wanted = asBytes({ ...ATTRIBUTES, ...inEachForm(settled) });
    expect([state, tree(repo)]).toEqual([
      "done",
      asBytes({ ...ATTRIBUTES, ...inEachForm({ ...settled, 5: "later" }) }),
    ]);

    const other = await bob.api(here.root);
    await other.sync();
    await other.open({ session, directory: "bobs", ref: first });
    expect(tree(here.path("bobs"))).toEqual(wanted);
  },
);

test("a merge that prefers a side keeps both sides' other changes, and leaves what has no regions", async () => {
  const { ann, repo, api, save } = await solo({ ...ATTRIBUTES, ...inEachForm({}), "logo.png": "0\0" });
  const source = await save({ ...inEachForm(THEIRS), "logo.png": "1\0" });
  await api.restore({ ref: "base" });
  await save({ ...inEachForm(MINE), "logo.png": "2\0" });
  expect((await ann.run(repo, "merge", source)).stdout).toMatch(
    /--prefer yours[\s\S]*stays as yours, without any of their changes/,
  );
  for (const [prefer, settled] of [
    ["yours", { ...THEIRS, ...MINE }],
    ["theirs", { ...MINE, ...THEIRS }],
  ]) {
    await api.undo();
    expect((await api.merge({ ref: source, prefer })).conflicts).toEqual([{ path: "logo.png", kind: "binary" }]);
    expect(tree(repo)).toEqual(asBytes({ ...ATTRIBUTES, ...inEachForm(settled), "logo.png": "2\0" }));
  }
});

test("taking a whole file says what it discards, and a file with no regions says that it has none", async () => {
  const whole = { "logo.png": "0\0", gone: text("gone"), twice: text("twice") };
  const { ann, repo, api, save, advance } = await solo({ a: text("a"), bom: "\ufeffx\n", wide: wide("x\n"), ...whole });
  await save({
    a: text("a", MINE),
    bom: "\ufeffy\n",
    wide: wide("y\n"),
    "logo.png": "1\0",
    gone: "edited\n",
    twice: null,
    mine: whole.twice,
  });
  advance({
    a: text("a", THEIRS),
    bom: "\ufeffz\n",
    wide: wide("z\n"),
    "logo.png": "2\0",
    gone: null,
    twice: null,
    theirs: whole.twice,
  });
  await api.update();

  // Regions that are decided already stay so, until all are.
  await api.resolve({ path: "a", region: 1, take: "theirs" });
  const resultOf = async (prefer) =>
    (await api.resolve({ path: "a", prefer })).files.find(({ path }) => path === "a").result;
  expect(await resultOf("yours")).toBe(text("a", { ...MINE, ...THEIRS, 11: MINE[11] }));
  expect(await resultOf("theirs")).toBe(text("a", { ...MINE, ...THEIRS }));

  expect(await ann.text(repo, "resolve", "a", "--take", "yours")).toMatch(
    /discards the base's lines in 2 conflicting regions, and 1 other change .*\n +at line 8\n +removed +a line 7\n +added +only theirs 😀\n.*--prefer yours/,
  );
  expect((await api.updateState({ path: "a" })).files[0].discards.theirs.changes).toEqual([
    { line: 4, removed: "a line 3\n", added: "only mine\n" },
  ]);
  for (const [path, lost] of [
    ["logo.png", "all of the base's changes to the file"],
    ["gone", "the base's deletion of the file"],
    ["twice", "the base's name for the file, theirs"],
  ]) {
    await expect(api.resolve({ path, prefer: "yours" })).rejects.toThrow("can only be decided whole");
    const file = (await api.resolve({ path, take: "yours" })).files.find((one) => one.path === path);
    expect([file.byLine, file.discards.yours.summary]).toEqual([false, expect.stringContaining(lost)]);
  }
  await api.resolve({ path: "bom", suggestion: "keep-both-versions" });
  await api.resolve({ path: "wide", text: "by hand é\n" });
  await api.update({ continue: true });
  expect(tree(repo)).toMatchObject(asBytes({ a: text("a", MINE), bom: "\ufeffz\ny\n", wide: wide("by hand é\n") }));
});

test.for(["off", "suggest-only"])(
  "%s stops for a file that both sides changed, even if an autosave changed it",
  async (automation) => {
    const { ann, repo, api, save, advance } = await solo({ a: text("a"), b: text("b") });
    ann.configure(`[conflicts]\nautomation = "${automation}"\n[agents]\nautosave = "turn"`);
    await api.new({ name: "work" });
    const chat = new Transcript(ann.userHome, repo);
    chat.turn("edit a", () => write(repo, { a: text("a", { 1: "mine" }) }));
    await api.hook({
      agent: "claude",
      event: "turn",
      payload: JSON.stringify({ cwd: repo, transcript_path: chat.path }),
    });
    expect(await api.log()).toMatchObject([{ autosave: true }]);
    const named = await save({ b: text("b", { 1: "mine" }) });
    advance({ a: text("a", { 9: "base" }) });

    expect(await api.update()).toMatchObject({
      stoppedAt: { checkpoint: named },
      conflicts: [{ path: "a", kind: "review" }],
    });
    const [file] = (await api.updateState({ path: "a" })).files;
    expect([file.suggestions, file.discards.yours.changes]).toEqual([
      [],
      [{ line: 10, removed: "a line 9\n", added: "base\n" }],
    ]);
    await api.resolve({ path: "a", take: "merged" });
    expect(await api.update({ continue: true })).toMatchObject({ state: "done" });
    expect([read(repo, "a"), read(repo, "b")]).toEqual([text("a", { 1: "mine", 9: "base" }), text("b", { 1: "mine" })]);
  },
);
