import { cpSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { hitCommands } from "../../src/text/hit-commands.ts";
import { Transcript } from "../conversation/transcript.ts";
import { git, tree, world, write } from "../support/world.ts";

const TOKEN = `ghp_${"a1B2c3D4e5".repeat(3)}abcdef`;

/** A past conversation of Claude Code's, whose messages have this date and branch. */
function past(device, cwd, prompt, { date = "2025-03-01", branch } = {}) {
  const transcript = new Transcript(device.userHome, cwd);
  transcript.turn(prompt);
  const dated = transcript.text.replaceAll(
    /"timestamp":"[\d-]+T[^"]+"/g,
    `"timestamp":"${date}T10:00:00.000Z"${branch ? `,"gitBranch":"${branch}"` : ""}`,
  );
  writeFileSync(transcript.path, dated);
  return transcript;
}

const titles = async (api, session) => (await api.log({ session })).map(({ title }) => title);
const stamps = (folder) =>
  readdirSync(folder, { recursive: true }).map((name) => [name, statSync(join(folder, name)).mtimeMs]);

test("past conversations are filed by project and branch with their real times, and only new ones are taken again", async () => {
  const here = world();
  const [ann, repo] = [here.device(), here.repo()];
  const api = await ann.api(repo);
  await api.save({ title: "live work" });
  const first = past(ann, repo, `add a login with ${TOKEN}`, { branch: "main" });
  past(ann, join(repo, "gone-worktree"), "fix the cache", { branch: "main", date: "2025-04-02" });
  past(ann, repo, "try retries", { branch: "feature/retry" });
  past(ann, here.path("deleted-project"), "an old idea", { date: "2024-01-05" });
  const folder = dirname(first.path);
  write(folder, { "broken.jsonl": "\0\0\0 not json\n", "empty.jsonl": "" });
  const packed = ".codex/sessions/2025/01/01/rollout-a.jsonl.zst";
  write(ann.userHome, { [packed]: "not compressed" });
  symlinkSync(first.path, join(folder, "linked.jsonl"));
  const before = [tree(repo), stamps(join(ann.userHome, ".claude"))];

  expect(await ann.json(repo, "agents", "import", "--dry-run", "--since", "2025-01-01")).toMatchObject({
    imported: 3,
    projects: 1,
  });
  expect(await api.sessions({})).toHaveLength(1);
  const result = await ann.json(repo, "agents", "import");
  expect(result).toMatchObject({ imported: 4, projects: 2 });
  expect(result.skipped.map(({ path }) => path).sort()).toEqual([
    join(folder, "broken.jsonl"),
    join(folder, "empty.jsonl"),
    join(folder, "linked.jsonl"),
    join(ann.userHome, packed),
  ]);
  expect(result.skipped.find(({ path }) => path.endsWith(".zst")).reason).toMatch(/^it is damaged/);
  expect([tree(repo), stamps(join(ann.userHome, ".claude"))]).toEqual(before);

  expect(
    (await api.sessions({})).map(({ name, project, branch, imported, updated }) => [
      name,
      project,
      branch,
      imported && updated,
    ]),
  ).toEqual([
    ["repo", "repo", "main", false],
    ["imported/repo/main", "repo", "main", "2025-04-02T10:00:00.000Z"],
    ["imported/repo/feature/retry", "repo", "feature/retry", "2025-03-01T10:00:00.000Z"],
    ["imported/deleted-project", "deleted-project", null, "2024-01-05T10:00:00.000Z"],
  ]);
  const listed = await ann.text(repo, "sessions");
  expect(listed).toContain("3 sessions of imported conversations");
  expect(listed).not.toContain("imported/repo");
  const session = "imported/repo/main";
  expect(await titles(api, session)).toEqual([
    expect.stringMatching(/^add a login with \S*REDACTED/i),
    "fix the cache",
  ]);
  expect(await api.conversations({ session })).toHaveLength(2);
  const read = JSON.stringify(await api.conversation({ session, id: first.id }));
  expect(read).toContain("add a login");
  expect(read).not.toContain(TOKEN);
  expect(await ann.text(repo, "show", "--session", session)).toContain("no files of its own");

  await expect(api.fork({ session })).rejects.toThrow("has no files");

  first.append('{"type":"summary","summary":"bookkeeping"}\n');
  expect(await api.importConversations({})).toMatchObject({ imported: 0, kept: 4 });
  first.turn("and a logout");
  expect(await api.importConversations({})).toMatchObject({ imported: 1, kept: 3 });
  expect((await api.conversations({ session })).map(({ turns }) => turns)).toEqual([1, 2]);

  // Dropping takes one conversation, in both its forms, and it stays out.
  const [{ id }] = await api.log({ session });
  expect((await api.drop({ session, ref: id })).dropped).toHaveLength(2);
  expect(await titles(api, session)).toEqual(["fix the cache"]);
  await api.erase({ session: "imported/deleted-project" });
  const again = await api.importConversations({});
  expect(again.imported).toBe(0);
  expect(again.skipped).toContainEqual({
    path: expect.stringContaining("deleted-project"),
    reason: expect.stringContaining("erased"),
  });
  expect((await api.importConversations({ erased: true })).imported).toBe(1);
});

test("what a session has saved is not imported, until it has more", async () => {
  const here = world();
  const [ann, repo] = [here.device(), here.repo()];
  const api = await ann.api(repo);
  const transcript = new Transcript(ann.userHome, repo);
  transcript.turn("saved as usual");
  await api.save({});
  expect(await api.importConversations({})).toMatchObject({ imported: 0, kept: 1 });
  const saved = transcript.text;
  transcript.turn("never saved");
  expect(await api.importConversations({})).toMatchObject({ imported: 1, kept: 0 });

  // Both the workspace and the agent now have only the older form, as on another device.
  writeFileSync(transcript.path, saved);
  const { resume } = hitCommands((await api.search({ text: "never", wait: true }))[0]);
  expect(Transcript.resumed(ann.userHome, await ann.json(repo, ...resume.slice(1))).text).toContain("never saved");
});

test("a history that was copied from Windows is imported as its own project", async () => {
  const here = world();
  const [ann, repo] = [here.device(), here.repo()];
  const api = await ann.api(repo);
  past(ann, "C:\\Users\\ann\\shop", "an idea from the laptop");
  expect(await api.importConversations({})).toMatchObject({ imported: 1, skipped: [] });
  expect(await titles(api, "imported/shop")).toEqual(["an idea from the laptop"]);
});

test("a transcript with turns of its own is imported though the same conversation went on later elsewhere", async () => {
  const here = world();
  const [ann, repo] = [here.device(), here.repo()];
  const api = await ann.api(repo);
  const original = past(ann, repo, "the start");
  const copyIn = (name) => {
    const path = join(dirname(original.path), "..", name, `${original.id}.jsonl`);
    mkdirSync(dirname(path));
    cpSync(original.path, path);
    return Object.assign(new Transcript(ann.userHome, repo, original.id), { path });
  };
  const [stale, parted] = [copyIn("stale"), copyIn("parted")];
  const [staleText] = [stale.text, parted.turn("only in the copy")];
  writeFileSync(parted.path, parted.text.replaceAll(/"timestamp":"(?!2025-03)[\d-]+/g, '"timestamp":"2025-04-01'));
  rmSync(stale.path);
  original.turn("only in the original");
  await api.save({ conversation: original.path });
  writeFileSync(stale.path, staleText);

  expect(await api.importConversations({})).toMatchObject({ imported: 1, kept: 2 });
  expect(await api.search({ text: '"only in the copy"', wait: true })).toMatchObject([{ imported: true }]);
  expect(await api.importConversations({})).toMatchObject({ imported: 0, kept: 3 });
});

test("another device shows the real times, knows a clone with no shared remote, and resumes a hit in a transcript that it rebuilt", async () => {
  const here = world();
  const { ann, bob } = await here.pair();
  const [repo, clone] = [here.path("local"), here.path("elsewhere")];
  git(here.path("."), "init", "-q", repo);
  git(repo, "commit", "-q", "--allow-empty", "-m", "one");
  git(repo, "clone", "-q", repo, clone);
  const old = past(ann, repo, "the first idea");
  const [annApi, api] = [await ann.api(repo), await bob.api(clone)];
  await annApi.importConversations({});
  await annApi.sync({});
  await api.sync({});
  expect(await api.sessions({})).toMatchObject([{ updated: "2025-03-01T10:00:00.000Z" }]);
  expect(await api.search({ text: "idea", project: ".", wait: true })).toHaveLength(1);
  expect(await api.search({ text: "idea", project: here.repo(), wait: true })).toEqual([]);

  const resumed = Transcript.resumed(bob.userHome, await api.resume({ id: old.id }));
  resumed.turn("an afterthought");
  expect(await api.importConversations({})).toMatchObject({ imported: 1 });
  const { read, resume } = hitCommands((await api.search({ text: "afterthought", wait: true }))[0]);
  expect(await bob.text(clone, ...read.slice(1))).toContain("an afterthought");
  expect(await bob.text(clone, ...resume.slice(1), "--print")).toContain(resumed.id);
  expect(await api.importConversations({})).toMatchObject({ imported: 0 });
});

test("a second device takes only what is new, and resumes a conversation in its own clone without touching a file", async () => {
  const here = world();
  const { ann, bob } = await here.pair();
  const repo = here.repo();
  const clone = here.clone(repo);
  const old = past(ann, repo, "the first idea", { branch: "main" });
  const [annApi, bobApi] = [await ann.api(repo), await bob.api(clone)];
  await annApi.importConversations({});
  await annApi.sync({});
  const session = "imported/repo/main";
  expect((await annApi.open({ session })).resume.command).toEqual(["claude", "--resume", old.id]);

  cpSync(join(ann.userHome, ".claude"), join(bob.userHome, ".claude"), { recursive: true });
  past(bob, clone, "a second idea", { branch: "main", date: "2025-05-01" });
  expect(await bobApi.importConversations({})).toMatchObject({ imported: 1, kept: 1 });
  expect(await titles(bobApi, session)).toEqual(["the first idea", "a second idea"]);
  rmSync(join(bob.userHome, ".claude"), { recursive: true });

  write(clone, { "unsaved.txt": "mine\n" });
  const files = tree(clone);
  const opened = await bobApi.open({ session, ref: "@~1" });
  expect(opened).toMatchObject({ imported: true, changes: [], path: clone });
  expect(tree(clone)).toEqual(files);
  expect(git(clone, "branch", "--format=%(refname:short)")).toBe("main");
  const resumed = Transcript.resumed(bob.userHome, opened.resume);
  expect(resumed.text).toContain(`made ${clone}/out`);
  expect((await bobApi.resume({ id: old.id })).command).toEqual(opened.resume.command);
  expect(await bobApi.importConversations({})).toMatchObject({ imported: 0 });
  await expect(bobApi.continue({})).rejects.toMatchObject({ code: "session-needed" });

  resumed.turn("go on");
  await bobApi.save({});
  expect((await bobApi.conversation({})).filter(({ role }) => role === "user").map(({ text }) => text)).toEqual([
    "the first idea",
    "go on",
  ]);
  expect(await bobApi.importConversations({})).toMatchObject({ imported: 0 });
});

test("an import that is killed goes on from where it was, and takes each conversation once", async () => {
  const here = world();
  const [ann, repo] = [here.device(), here.repo()];
  for (let n = 0; n < 40; n++) past(ann, repo, `idea ${n}`);
  const [api, pid] = [await ann.api(repo), await ann.pid()];
  let killed = null;
  const onProgress = ({ step, done }) => {
    if (step.startsWith("importing") && done > 0) killed ??= ann.kill(pid);
  };
  await api.importConversations({}, { onProgress }).catch(() => {});
  await killed;
  const rest = await api.importConversations({});
  expect(rest.kept).toBeGreaterThan(0);
  expect(rest.kept + rest.imported).toBe(40);
  expect(new Set(await titles(api, "imported/repo")).size).toBe(40);
  expect(await api.log({ session: "imported/repo" })).toHaveLength(40);
});

test("setup gives the count and size, imports into the personal space even in a team's project, and can be told not to", async () => {
  const here = world();
  const [ann, repo] = [here.device(), here.repo()];
  await ann.json(repo, "init", "--store", here.path("team"), "--space", "team");
  past(ann, repo, "a private thought");
  write(ann.userHome, {
    ".gemini/tmp/0123abcd/chats/session-old.json": JSON.stringify(
      {
        sessionId: "11111111-2222-3333-4444-555555555555",
        projectHash: "0123abcd",
        messages: [{ id: "m1", type: "user", timestamp: "2025-02-01T10:00:00.000Z", content: "an older format" }],
      },
      null,
      2,
    ),
  });
  const flags = ["--yes", "--no-service", "--space", "team"];
  await ann.json(repo, "setup", ...flags, "--no-import");
  expect(await ann.json(repo, "sessions")).toEqual([]);
  expect(await ann.text(repo, "setup", ...flags)).toMatch(/have 2 conversations \([\d.]+ \w+\) from 2 projects/);
  expect((await ann.json(repo, "sessions")).map(({ name, space }) => [name, space])).toEqual([
    ["imported/repo", "personal"],
    ["imported/unknown", "personal"],
  ]);
});
