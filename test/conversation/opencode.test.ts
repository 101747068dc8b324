import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { jsonl, row, SESSION } from "../agents/samples.ts";
import { opencodeDatabase } from "../support/opencode-database.ts";
import { releaseOne } from "../support/release.ts";
import { read, world, write } from "../support/world.ts";

const filesIn = (folder) => readdirSync(folder, { recursive: true }).filter((name) => /\.jsonl?$/.test(name));

test("a save by hand follows opencode's undo, restores leave few copies, and an erase leaves none", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const database = opencodeDatabase(ann.userHome);
  const chat = database.session("ses_a", repo);
  const api = await ann.api(repo);
  const saves = [];
  for (const n of [1, 2, 3, 4, 5, 6]) {
    chat.turn(`prompt ${n}`, `answer ${n}`);
    saves.push(await api.save({}));
  }
  expect(await api.save({})).toMatchObject({ created: false });
  const [undone] = chat.turn("mistake", "oops");
  database.session("ses_child", repo, "ses_a").turn("look", "nothing");
  await api.save({});
  chat.revert({ messageID: undone });
  const { id, session } = await api.save({});
  expect((await api.conversation({ ref: id })).at(-1).text).toBe("answer 6");

  for (const save of saves.slice(0, 5)) await api.restore({ ref: save.id });
  expect(await api.save({})).toMatchObject({ created: false });
  expect(readdirSync(join(database.mirrors, "imports"))).toHaveLength(3);

  await ann.json(repo, "erase", session, "--yes");
  expect(filesIn(database.mirrors)).toEqual([]);
});

test("a database that cannot be read is reported, and another agent's conversation is still saved", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  write(ann.userHome, {
    ".config/opencode/opencode.json": "{}",
    ".local/share/opencode/opencode.db": "no database".repeat(100),
    [`.claude/projects/${repo.replace(/[^a-zA-Z0-9]/g, "-")}/${SESSION}.jsonl`]: jsonl(
      row("a", null, "user", "hello", { cwd: repo }),
    ),
  });
  const { stdout, stderr } = await ann.run(repo, "--json", "save");
  expect(JSON.parse(stdout)).toMatchObject({ conversation: { agent: "claude" } });
  expect(stdout + stderr).toMatch(/opencode\.db cannot be read/);
  expect((await ann.run(repo, "doctor")).stdout).toMatch(/opencode\.db\s+cannot\s+be\s+read/);
});

test("release 1 opens the files beside an opencode conversation, asks for an upgrade, and keeps it", async (context) => {
  const w = world();
  const [ann, old, repo] = [w.device(), w.device("old"), w.repo()];
  old.cli = releaseOne(context);
  const { space } = await ann.json(w.root, "init", "--store", w.store().url);
  await old.json(w.root, "join", (await ann.json(w.root, "invite", "--space", space)).code);
  opencodeDatabase(ann.userHome).session("ses_a", repo).turn("first prompt", "answer one");
  write(repo, { "a.txt": "two\n" });
  const here = await ann.api(repo);
  const { id, session } = await here.save({});
  await here.sync({});

  const clone = w.clone(repo);
  expect(await old.text(clone, "open", session)).toContain("newer than this Waymark");
  expect(read(clone, "a.txt")).toBe("two\n");
  expect(await old.fails(clone, "resume", "--print")).toMatchObject({ code: "newer-format" });
  write(clone, { "a.txt": "three\n" });
  const later = await old.json(clone, "save");
  await old.json(clone, "sync");
  await old.json(clone, "gc");

  const third = w.device("third");
  await third.json(w.root, "join", (await ann.json(w.root, "invite", "--space", space)).code);
  const there = await third.api(w.clone(repo, "again"));
  await third.json(w.path("again"), "open", session);
  for (const ref of [id, later.id]) expect((await there.conversation({ ref })).at(-1).text).toBe("answer one");
});
