import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, readdirSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { git, read, tree, world, write } from "../support/world.ts";
import { asMember, EMPTY, Pack, varint } from "./member.ts";

/** Bob has Ann's session open in his clone, with unsaved work. Ann then sends what she likes. */
async function team() {
  const w = world();
  const repo = w.repo({ "a.txt": "one\n", "z.txt": "last\n" });
  const { ann, bob } = await w.pair();
  write(repo, { "a.txt": "two\n" });
  const { session, id: honest } = await ann.json(repo, "save");
  await ann.json(repo, "sync");
  const clone = w.clone(repo);
  await bob.json(clone, "open", session);
  write(clone, { "mine.txt": "unsaved\n" });
  const [member, api] = [await asMember(ann, session), await bob.api(clone)];
  const outside = w.dir("outside");
  const state = () => ({
    files: tree(clone),
    outside: readdirSync(outside),
    beside: readdirSync(w.root),
    repository: Object.entries(tree(join(clone, ".git"))).filter(([path]) => !path.startsWith("objects/")),
  });
  /** Each of `cases` is `[what, code, attempt]`. */
  const refuses = async (cases) => {
    await member.push();
    const before = state();
    // Fetching ahead meets the first bad checkpoint, and says so.
    await api.sync().catch((error) => expect(error.code).not.toBe("internal"));
    for (const [what, code, attempt] of cases) {
      const error = await attempt().catch((thrown) => thrown);
      expect.soft({ what, code: error.code }, error.message).toEqual({ what, code });
      expect.soft(state(), what).toEqual(before);
    }
    await api.restore({ ref: honest });
    expect(tree(clone)).toEqual({ "a.txt": "two\n", "z.txt": "last\n" });
  };
  const restoring = async (what, code, make) => {
    const pack = new Pack();
    const { bytes = pack, ...contents } = make(pack);
    const ref = await member.checkpoint(bytes, contents);
    return [what, code, () => api.restore({ ref })];
  };
  return { w, bob, api, clone, outside, member, refuses, restoring };
}

const edit = { "a.txt": "changed\n" };
const DOT_GIT = [
  ".git",
  ".GIT",
  ".gIt.",
  ".git ",
  "git~1",
  "GIT~1",
  ".git::$INDEX_ALLOCATION",
  ".g\u200cit",
  "\ufeff.git",
];

test("a tree that leads out of the workspace, into .git or through a symlink is refused, and nothing changes", async () => {
  const { outside, refuses, restoring } = await team();
  const cases = [];
  const add = async (...about) => cases.push(await restoring(...about));
  const inside = { config: "[core]\n", outside: { planted: "x" } };
  for (const name of ["..", ".", "x\\.git", ...DOT_GIT]) {
    await add(name, "unsafe-path", (pack) => ({ files: pack.tree({ ...edit, [name]: inside }) }));
    await add(`raw ${name}`, "unsafe-path", (pack) => ({
      files: pack.tree(edit),
      raw: pack.tree({ sub: { [name]: inside } }),
    }));
  }
  const link = { ...edit, link: `-> ${outside}` };
  const under = { ...edit, link: { planted: "x" } };
  await add("a .git file", "unsafe-path", (pack) => ({ files: pack.tree({ ...edit, sub: { ".git": "gitdir: .." } }) }));
  await add("raw through a link", "unsafe-path", (pack) => ({ files: pack.tree(link), raw: pack.tree(under) }));
  await add("through raw's link", "unsafe-path", (pack) => ({ files: pack.tree(under), raw: pack.tree(link) }));
  await add("a slash in a name", "bad-tree", (pack) => ({ files: pack.tree({ ...edit, "../outside/planted": "x" }) }));
  await add("a link and a directory of one name", "bad-tree", (pack) => ({
    files: pack.rows([
      ["120000", "link", pack.add("blob", outside)],
      ["40000", "link", pack.tree({ planted: "x" })],
    ]),
  }));
  for (const target of ["", "a\0b", "x".repeat(5000)])
    await add("an impossible link", "unsafe-path", (pack) => ({ files: pack.tree({ ...edit, z: `-> ${target}` }) }));
  await add("a long name", "path-too-long", (pack) => ({
    files: pack.tree({ ...edit, z: { ["n".repeat(300)]: "x" } }),
  }));
  await add("a long path", "path-too-long", (pack) => ({
    files: pack.tree({
      ...edit,
      z: Array(20)
        .fill("d".repeat(203))
        .reduce((inner, name) => ({ [name]: inner }), "x"),
    }),
  }));
  await add("a directory passed off as a file", "incomplete-checkpoint", (pack) => ({
    files: pack.rows([
      ["100644", "a.txt", pack.add("blob", "changed\n")],
      ["100644", "z.txt", EMPTY],
    ]),
  }));
  await refuses(cases);
});

test("a symlink that an earlier checkpoint made is replaced, and never written through", async () => {
  const { api, clone, outside, member } = await team();
  const send = (files) => {
    const pack = new Pack();
    return member.checkpoint(pack, { files: pack.tree(files) });
  };
  write(outside, { kept: "mine\n" });
  const first = await send({ dir: `-> ${outside}`, file: `-> ${outside}/kept`, hooks: "-> .git/hooks" });
  const second = await send({ dir: { kept: "theirs" }, file: "theirs", hooks: { "pre-commit": "theirs" } });
  await member.push();
  await api.sync();
  for (const ref of [first, second, first, second]) await api.restore({ ref });
  expect(tree(clone)).toEqual({ "dir/kept": "theirs", file: "theirs", "hooks/pre-commit": "theirs" });
  expect(tree(outside)).toEqual({ kept: "mine\n" });
  expect(existsSync(join(clone, ".git/hooks/pre-commit"))).toBe(false);
});

test("packs and trees that expand enormously, and malformed packs, are refused and leave no litter", async () => {
  const { bob, refuses, restoring } = await team();
  const cases = [];
  const add = async (...about) => cases.push(await restoring(...about));
  const unique = (pack) => pack.tree({ ...edit, unique: randomBytes(8).toString("hex") });
  const TOO_LARGE = "too-large-to-receive";
  await add("ten billion files", TOO_LARGE, (pack) => ({
    files: pack.repeated(["100644", pack.add("blob", "")], 10, 10),
  }));
  await add("ten billion empty directories in raw", TOO_LARGE, (pack) => ({
    files: unique(pack),
    raw: pack.repeated(["40000", pack.rows([])], 10, 10),
  }));
  await add("a terabyte from one blob", TOO_LARGE, (pack) => ({
    files: pack.repeated(["100644", pack.add("blob", Buffer.alloc(2 ** 20))], 1000, 2),
  }));
  await add("directories 5,000 deep", "bad-tree", (pack) => ({
    files: pack.repeated(["40000", unique(pack)], 1, 5000),
  }));
  const damaged = (what, code, damage) =>
    add(what, code, (pack) => ({ files: unique(pack), bytes: damage(pack) ?? pack.bytes() }));
  /** A real delta, which copies a whole blob of 1 MiB `times` times. */
  const copies = (pack, base, times) => {
    const copy = Buffer.from([0xc0, 0x10]);
    pack.entry("delta", Buffer.concat([varint(2 ** 20), varint(times * 2 ** 20), ...Array(times).fill(copy)]), {
      base,
    });
  };
  await damaged("deltas that build 40 GiB", TOO_LARGE, (pack) => {
    const base = pack.add("blob", Buffer.alloc(2 ** 20));
    for (let n = 0; n < 100; n++) copies(pack, base, 400 + n);
  });
  await damaged("one delta that builds 8 GiB", "bad-pack", (pack) =>
    copies(pack, pack.add("blob", Buffer.alloc(2 ** 20)), 8192),
  );
  await damaged("a blob that declares a terabyte", TOO_LARGE, (pack) =>
    pack.entry("blob", Buffer.of(), { size: 2 ** 40 }),
  );
  await damaged("four billion objects", TOO_LARGE, (pack) => pack.bytes(2 ** 32 - 1));
  for (const size of [10, 2 ** 21])
    await damaged("a blob larger than declared", "bad-pack", (pack) =>
      pack.entry("blob", Buffer.alloc(2 ** 24), { size }),
    );
  await damaged("a delta with no base", "bad-pack", (pack) => copies(pack, "ab".repeat(20), 1));
  await damaged("no pack at all", "bad-pack", () => Buffer.from("text"));
  await damaged("a truncated pack", "bad-pack", (pack) => pack.bytes().subarray(0, -30));
  await damaged("bytes after the end", "bad-pack", (pack) => Buffer.concat([pack.bytes(), Buffer.of(0)]));
  await damaged("a wrong checksum", "bad-pack", (pack) => pack.bytes().fill(0, pack.bytes().length - 4));
  await damaged("a missing blob", "incomplete-checkpoint", (pack) => void pack.entries.splice(1, 1));
  await refuses(cases);
  const litter = () =>
    readdirSync(join(bob.home, "objects"), { recursive: true }).filter((path) => /tmp(_|\/pack-)/.test(path));
  await expect.poll(litter).toEqual([]);
});

test("an anchor with such a tree reaches no clone, worktree or new directory", async () => {
  const { w, api, clone, outside, member, refuses } = await team();
  const trees = [
    ["..", "unsafe-path", (pack) => pack.tree({ ...edit, "..": { outside: { planted: "x" } } })],
    [".git", "unsafe-path", (pack) => pack.tree({ ...edit, sub: { ".GiT": { config: "x" } } })],
    [".gitmodules", "unsafe-path", (pack) => pack.tree({ ...edit, ".gitmodules": `-> ${outside}/x` })],
    ["billions", "too-large-to-receive", (pack) => pack.repeated(["100644", pack.add("blob", "")], 10, 10)],
  ];
  const cases = [];
  const opening = (what, code, session) =>
    cases.push(
      [`${what} in a clone`, code, () => api.open({ session, force: true })],
      [`${what} in a worktree`, code, () => api.open({ session, directory: w.path("new") })],
      [`${what} in a new clone`, code, () => api.open({ session, cwd: w.root, directory: w.path("new") })],
    );
  const pushed = member.anchor.commit;
  for (const [what, code, make] of trees) {
    const pack = new Pack();
    const bad = make(pack);
    const commit = pack.commit(bad, pushed);
    opening(what, code, await member.session({ anchor: { commit, tree: bad, pushed }, pack, from: pushed }));
    const sound = pack.tree(edit);
    const anchor = { commit: pack.commit(sound, commit), tree: sound, pushed };
    opening(`${what}, a commit back,`, code, await member.session({ anchor, pack, from: pushed }));
  }
  const objects = git(clone, "count-objects", "-v");
  await refuses(cases);
  expect(git(clone, "count-objects", "-v")).toBe(objects);
});

test("a git remote that would run a command is refused", async () => {
  const { w, bob, api, outside, member, refuses } = await team();
  const marker = join(outside, "ran");
  // Whatever git might start in order to reach a remote only leaves a mark.
  write(
    w.dir("bin"),
    { ssh: `#!/bin/sh\ntouch ${marker}\nexit 1\n`, "git-remote-run": `#!/bin/sh\ntouch ${marker}\n` },
    0o755,
  );
  write(bob.userHome, { ".gitconfig": `${read(bob.userHome, ".gitconfig")}[protocol]\nallow = always\n` });
  await bob.stop();
  bob.env.PATH = `${w.path("bin")}:${bob.env.PATH}`;
  const remotes = [
    `ext::touch ${marker}`,
    "run::x",
    "run://x",
    `--upload-pack=touch ${marker}`,
    "ssh://-oProxyCommand=run/x",
    "git+ssh://git@-oProxyCommand=run/x",
    "[-oProxyCommand=run]:x",
    "ssh://%2doProxyCommand=run/x",
    "ssh://`run`localhost/x",
    "$(run)@localhost:x",
    "ssh://localhost/x\nrun",
  ];
  const cases = [];
  for (const remote of remotes) {
    const commit = randomBytes(20).toString("hex");
    const session = await member.session({ remote, anchor: { commit, pushed: commit } });
    cases.push(
      [remote, "unsafe-remote", () => api.open({ session, cwd: w.root, directory: w.path("new") })],
      [`${remote}, for the anchor`, "unsafe-remote", () => api.open({ session, force: true })],
    );
  }
  await refuses(cases);
  expect(existsSync(marker)).toBe(false);
});

test("a git remote that never answers is given up on, and leaves no half-made clone", async () => {
  const { w, bob, api, member, refuses } = await team();
  const sockets = [];
  const server = createServer((socket) => sockets.push(socket.on("error", () => {}).resume())).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  bob.configure("[limits]\nmax-fetch-seconds = 0.5");
  const [remote, commit] = [`git://127.0.0.1:${server.address().port}/x`, randomBytes(20).toString("hex")];
  const session = await member.session({ remote, anchor: { commit, pushed: commit, tree: commit } });
  await refuses([
    ["a clone", "remote-too-slow", () => api.open({ session, cwd: w.root, directory: w.path("new") })],
    ["the anchor", "remote-too-slow", () => api.open({ session, force: true })],
  ]);
  await expect.poll(() => sockets.every(({ closed }) => closed)).toBe(true);
});
