// What an exported page holds, and what it must not. Each text that must stay out contains PRIVATE.
import { readdirSync, readFileSync, rmSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Cleaner } from "../../src/session/page/cleaner.ts";
import { jsonl, TOKEN } from "../agents/samples.ts";
import { Transcript } from "../conversation/transcript.ts";
import { PULL, pullRequest } from "../review/story.ts";
import { commit, DIST, git, world, write } from "../support/world.ts";
import { AUTOSAVE, agentIn } from "../turns/agent.ts";
import { exportPage, PAYLOAD, use } from "./page.ts";

const leaks = (text) => text.match(/PRIVATE[\w -]*/g) ?? [];
function shownFiles({ changes, reviews }) {
  const reviewed = reviews.flatMap(({ files, steps }) => [...files, ...steps.flatMap((step) => step.files)]);
  return [...new Set([...changes.map(({ file }) => file), ...reviewed].map(({ path }) => path))].sort();
}

test.for(["personal", "team"])("the page of a %s session holds its changes, and nothing private", async (kind) => {
  const w = world();
  const ann = w.device();
  ann.configure(AUTOSAVE);
  const repo = w.repo({
    ".gitattributes": "*.yml filter=crypt\n*.sops filter=missing\n",
    ".gitignore": "*.local\n",
    "CLAUDE.md": "PRIVATE instructions\n",
    "a.txt": "one\n",
    "untouched.txt": "PRIVATE untouched\n",
  });
  for (const way of ["clean", "smudge"]) git(repo, "config", `filter.crypt.${way}`, "tr A-Za-z N-ZA-Mn-za-m");
  write(repo, { ".git/info/attributes": "*.vault filter=missing\n" });
  const agent = await agentIn(ann, repo);
  const { api, chat } = agent;
  const { space } = kind === "team" ? await api.init({ store: w.store().url, space: "PRIVATE space" }) : {};
  const { session } = await api.new({ name: "the-session-name", space });
  const at = (path) => join(repo, path);

  await agent.stopped("The first prompt", {
    "a.txt": "one\nthe second line\n",
    "db.yml": "PRIVATE under a filter\n",
    "keys.sops": "PRIVATE under a missing filter\n",
    "keys.vault": "PRIVATE under a local rule\n",
    ".env": "PRIVATE held\n",
    "config.js": `// PRIVATE token\nconst token = "${TOKEN}";\n`,
    "notes.local": "PRIVATE ignored\n",
  });
  const reminder = { role: "user", content: "PRIVATE context" };
  chat.append(jsonl({ parentUuid: chat.last, type: "user", isMeta: true, uuid: "meta", message: reminder }));
  chat.last = "meta";
  use(chat, "Read", { file_path: at("a.txt") }, "a shown file");
  for (const path of ["untouched.txt", "CLAUDE.md", "db.yml", ".env", "notes.local"])
    use(chat, "Read", { file_path: at(path) }, `PRIVATE read of ${path}`);
  use(chat, "Grep", { pattern: "untouched" }, "PRIVATE search");
  for (const path of [at("db.yml"), at("notes.local"), join(ann.userHome, ".claude/memory/MEMORY.md")])
    use(chat, "Write", { file_path: path, content: "PRIVATE write" }, "PRIVATE echo");
  for (const command of [
    "cat untouched.txt",
    `cd ${repo} && sed -n '1,9p' a.txt untouched.txt`,
    "sort db.yml",
    "git diff",
  ])
    use(chat, "Bash", { command }, `PRIVATE output of ${command}`);
  use(chat, "Bash", { command: "cat > notes.local <<EOF\nPRIVATE here-document\nEOF" }, "");
  use(chat, "Bash", { command: "sed -i s/a/PRIVATE/ db.yml" }, "");
  use(chat, "apply_patch", "*** Begin Patch\n*** Add File: notes.local\n+PRIVATE patch\n*** End Patch\n", "Done");
  use(chat, "Bash", { command: "npm test 2>&1 | tail -n 5" }, `passed in ${repo}/test, by ${ann.userHome}/bin/node`);
  const { checkpoint: first } = await agent.hook("turn");

  write(repo, { "dropped.txt": "PRIVATE dropped\n" });
  const dropped = await api.save({ title: "PRIVATE dropped title" });
  write(repo, { "wip.txt": "PRIVATE capture\n" });
  await api.restore({ ref: first });
  await api.drop({ ref: dropped.id });
  await ann.text(repo, "run", "--", "sh", "-c", "echo recorded in $PWD/out; echo last >> a.txt");
  ann.configure(`${AUTOSAVE}\nredact = false`);
  await api.save({ title: `The last title ${TOKEN}`, handoff: { summary: `See ${at("a.txt")}` } });
  ann.configure(AUTOSAVE);
  await agent.stopped("PRIVATE unsaved turn", { "a.txt": "PRIVATE unsaved\n" });

  const { html, text, data, page } = await exportPage(w, api, session);
  expect(leaks(text)).toEqual([]);
  for (const hidden of [w.root, dropped.id, TOKEN]) expect(text).not.toContain(hidden);
  expect(shownFiles(data)).toEqual(["a.txt", "db.yml"]);
  for (const kept of ["+the second line", "The first prompt", "a shown file", "passed in test, by ~/bin/node"])
    expect(text).toContain(kept);
  for (const kept of ["recorded in out", "See a.txt", "The last title", "the-session-name"])
    expect(text).toContain(kept);
  expect(page).toMatchObject({ checkpoints: 2, files: 2, conversations: 1, recording: true });
  expect(page.leftOut.map(({ path }) => path).sort()).toEqual([".env", "config.js", "keys.sops", "keys.vault"]);

  for (const name of readdirSync(join(ann.home, "keys")))
    for (const key of readFileSync(join(ann.home, "keys", name), "latin1").match(/[\w+/-]{32,}/g))
      expect(text + html).not.toContain(key);
  // Outside its payload, every page is the built template.
  const template = readFileSync(join(DIST, "page.html"), "utf8");
  expect(html.startsWith(template)).toBe(true);
  expect(html.slice(template.length).replace(PAYLOAD, "")).toMatch(
    /^<script id="payload" type="application\/octet-stream" data-length="\d+"><\/script>\s<\/body>\s<\/html>\s$/,
  );
});

test("what a tool read stays out after a switch of agent, as do instructions inside a prompt or a result", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "a.txt": "one\n", "untouched.txt": "PRIVATE untouched\n" })];
  const api = await ann.api(repo);
  const { session } = await api.new({});
  write(repo, { "a.txt": "two\n" });
  const read = { name: "Read", input: { file_path: "untouched.txt" }, result: "a line\rPRIVATE read\nPRIVATE too" };
  const said = jsonl({ role: "user", text: "Look around" }, { role: "assistant", text: "I looked.", tools: [read] });
  write(w.root, { "chat.jsonl": said });
  await api.save({ conversation: w.path("chat.jsonl") });
  const copy = Transcript.resumed(ann.userHome, await api.resume({ agent: "claude" }));
  expect(copy.text).toContain("PRIVATE read");
  const reminder = "\n\n<system-reminder>PRIVATE instructions</system-reminder>";
  copy.say("user", `Go on${reminder}`);
  use(copy, "Read", { file_path: join(repo, "a.txt") }, `a shown file${reminder}`);
  write(repo, { "a.txt": "three\n" });
  await api.save({ title: "After the switch" });

  const { text, data } = await exportPage(w, api, session);
  expect(leaks(text)).toEqual([]);
  expect(data.messages.filter((one) => one.text.startsWith("I looked."))).toHaveLength(2);
  expect(text).toContain("a shown file");
  expect(data.reviews[0].steps.flatMap(({ turn }) => turn?.prompt ?? [])).toEqual(["Look around", "Go on"]);
});

test("the page of a commit opens on that commit, though the session has published another since", async () => {
  const w = world();
  const { agent, last, stray, published } = await pullRequest(w);
  await agent.api.publish({});
  const opening = async (name) => (await exportPage(w, agent.api, name)).data.reviews.map((one) => one.checkpoint);
  expect(await opening(published.commit)).toEqual([last, stray]);
  expect(await opening(PULL)).toEqual([stray]);
});

test("files that a pull brought are in no diff, on the device that pulled or on another", async () => {
  const w = world();
  const { ann, bob, space } = await w.pair();
  const repo = w.repo({ "a.txt": "one\n", "theirs.txt": "PRIVATE before\n" });
  const [api, bobs, other] = [await ann.api(repo), await bob.api(), w.clone(repo)];
  const { session } = await api.new({ space });
  write(repo, { "a.txt": "two\n" });
  await api.save({});
  commit(other, { "theirs.txt": "PRIVATE pulled\n" });
  git(other, "push", "-q");
  git(repo, "pull", "-q", "origin", "main");
  write(repo, { "b.txt": "new\n" });
  await api.save({});
  await api.sync({});
  await bobs.sync({});
  for (const reader of [api, bobs]) {
    const { text, data } = await exportPage(w, reader, session);
    expect(leaks(text)).toEqual([]);
    expect(shownFiles(data)).toEqual(["a.txt", "b.txt"]);
  }
});

test("a nested repository's filtered file is left out, and a renamed, binary or linked file has its own patch", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo({ "a.txt": "one\n", link: "a file\n", "old.txt": "moved\n" })];
  const api = await ann.api(repo);
  const inner = w.repo({ ".gitattributes": "*.yml filter=crypt\n" }, { name: "repo/inner", remote: false });
  for (const way of ["clean", "smudge"]) git(inner, "config", `filter.crypt.${way}`, "tr A-Za-z N-ZA-Mn-za-m");
  git(repo, "mv", "old.txt", "new.txt");
  rmSync(join(repo, "link"));
  symlinkSync("a.txt", join(repo, "link"));
  write(repo, { "data.bin": "\0PRIVATE bytes", "inner/db.yml": "PRIVATE nested\n", "z.txt": "\rdiff --git a b\n" });
  const { text, data, page } = await exportPage(w, api, (await api.save({})).session);
  expect(leaks(text)).toEqual([]);
  expect(page.leftOut).toEqual([{ path: "inner/db.yml", reason: "filter" }]);
  expect(shownFiles(data)).toEqual(expect.arrayContaining(["data.bin", "link", "new.txt", "z.txt"]));
  for (const { file, patch } of data.changes) expect(patch.split("\n")[0]).toContain(` b/${file.path}`);
  expect(data.blobs).toEqual([{ size: 14, base64: null }]);
});

test("a page holds each message once, and grows with the changes", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  ann.configure(AUTOSAVE);
  const agent = await agentIn(ann, repo);
  const { session } = await agent.api.new({});
  const sizes = [];
  for (let turn = 1; turn <= 10; turn++) {
    await agent.turn(`Turn ${turn}\n\n${"words ".repeat(2000)}`, { [`${turn}.txt`]: "line\n".repeat(1000) });
    if (turn % 5 === 0) sizes.push((await exportPage(w, agent.api, session)).text.length);
  }
  expect(sizes[1] / sizes[0]).toBeLessThan(2.1);
});

test("the command says what goes in, gives each page a new phrase, and refuses a session past the limit", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const api = await ann.api(repo);
  await api.new({ name: "s" });
  write(repo, { "a.txt": "two\n", ".env": "A=1\n", "dump.sql": Buffer.alloc(3 * 2 ** 20, "row\n") });
  await api.save({});
  const said = await ann.text(w.root, "export", "s", "one.html", "--html");
  for (const part of [
    "1 checkpoint,",
    "diffs of 1 changed file",
    ".env: it looks like a secret",
    "dump.sql: it is over",
  ])
    expect(said).toContain(part);
  expect(said).toContain("Whoever can change the page can change its code");
  expect(statSync(w.path("one.html")).size).toBeLessThan(1_500_000);
  const { phrase } = await ann.json(w.root, "export", "s", "two.html", "--html");
  expect(phrase.split(" ")).toHaveLength(24);
  expect(said).not.toContain(phrase.split(" ").slice(0, 8).join(" "));
  await expect(api.exportSession({ session: "s", file: w.path("one.html"), html: true })).rejects.toMatchObject({
    code: "file-exists",
  });
  await expect(api.importSession({ file: w.path("two.html"), phrase })).rejects.toThrow("that is a web page");

  for (let n = 0; n < 33; n++) write(repo, { [`${n}.log`]: Buffer.alloc(2 * 2 ** 20, "a line of the log\n") });
  await api.save({});
  const steps = new Set();
  const refused = api.exportSession(
    { session: "s", file: w.path("large.html"), html: true },
    { onProgress: ({ step }) => steps.add(step) },
  );
  await expect(refused).rejects.toMatchObject({ code: "page-too-large", message: expect.stringContaining("64 MiB") });
  expect([...steps]).not.toContain("gathering diffs");
  expect(readdirSync(w.root).filter((name) => name.startsWith("large"))).toEqual([]);
});

test("a directory is taken out of a text only where it is a whole path, even if that spans pieces", () => {
  const cleaner = new Cleaner(["/home/ann/app", "/app"], []);
  expect(cleaner.text("/home/ann/app/a.ts /home/ann/app /home/ann/apps /home/anna x/home/ann")).toBe(
    "a.ts . ~/apps /home/anna x/home/ann",
  );
  expect(cleaner.text("/home/ann/.claude/projects/-home-ann-app/x")).toBe("~/.claude/projects/-project/x");
  expect(["/app/a.ts", "GET /app/login"].map((text) => cleaner.text(text))).toEqual(["a.ts", "GET /app/login"]);
  expect(cleaner.pieces(["in \x1b[1m/ho", "me/", "ann/app/a.ts", "!"])).toEqual(["in \x1b[1m", "", "a.ts", "!"]);
});
