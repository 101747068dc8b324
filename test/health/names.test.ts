import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { toRepoPath } from "../../src/git/objects/path.ts";
import { checkSpellings } from "../../src/workspace/names.ts";
import { needs, onPath } from "../support/needs.ts";
import { read, tree, world, write } from "../support/world.ts";
import { mountFor } from "./mounts.ts";

test("on a disk that ignores case, colliding names are refused by name, and a change of case alone is restored", async (context) => {
  needs(context, onPath("lowntfs-3g"), "ntfs-3g is not installed");
  const w = world();
  const { ann, bob } = await w.pair();
  const [image, point] = [w.path("image"), w.dir("disk")];
  execFileSync("truncate", ["-s", "16M", image]);
  execFileSync("mkntfs", ["-q", "-F", "-f", image], { stdio: "ignore" });
  await bob.stop();
  const disk = await mountFor(context, bob, point, `lowntfs-3g -o ignore_case,fmask=133 ${image} ${point}`);

  const [work, api] = [w.dir("work"), await ann.api(w.path("work"))];
  write(work, { "a.txt": "one\n", readme: "text\n", "lib/x": "x\n" });
  const first = await api.save();
  const variant = async (change) => {
    change();
    const { id } = await api.save();
    await api.restore({ ref: first.id });
    return id;
  };
  const colliding = {
    "README and readme": await variant(() => write(work, { "a.txt": "two\n", README: "other\n" })),
    "LIB/x and lib/x": await variant(() => write(work, { "a.txt": "two\n", "LIB/x": "y\n" })),
    "LIB and lib": await variant(() => write(work, { "a.txt": "two\n", LIB: "a file\n" })),
    "new/É and new/é": await variant(() => write(work, { "a.txt": "two\n", "new/É": "1", "new/é": "2" })),
  };
  const merging = await variant(() => write(work, { "LIB/y": "y\n" }));
  const renamed = await variant(() => {
    renameSync(join(work, "readme"), join(work, "README"));
    renameSync(join(work, "lib"), join(work, "Lib"));
  });
  const repo = w.repo({ "net/xt_DSCP.h": "1", "net/xt_dscp.h": "2" });
  const onAnchor = await api.new({ cwd: repo });
  await api.sync();

  const [there, seen] = [join(point, "work"), join(disk.path, "work")];
  await bob.json(w.root, "open", first.session, there);
  await bob.json(there, "restore", first.id);
  const before = tree(seen);
  for (const [names, id] of Object.entries(colliding)) {
    expect(await bob.fails(there, "restore", id)).toMatchObject({
      code: "names-collide",
      message: expect.stringContaining(names),
    });
    expect(tree(seen)).toEqual(before);
    expect(readdirSync(seen).sort()).toEqual(["a.txt", "lib", "readme"]);
  }
  expect((await bob.fails(w.root, "open", onAnchor.session, join(point, "clone"))).message).toContain(
    "net/xt_DSCP.h and net/xt_dscp.h",
  );
  expect(existsSync(join(disk.path, "clone"))).toBe(false);

  await bob.json(there, "restore", merging);
  expect([read(seen, "lib/x"), read(seen, "lib/y")]).toEqual(["x\n", "y\n"]);
  await bob.json(there, "restore", renamed);
  expect([read(seen, "README"), read(seen, "Lib/x")]).toEqual(["text\n", "x\n"]);

  // The same checkpoint is welcome where the disk tells the names apart.
  await api.restore({ ref: colliding["README and readme"] });
  expect([read(work, "README"), read(work, "readme")]).toEqual(["other\n", "text\n"]);
});

test.for([
  ["caf\u00e9", "cafe\u0301"],
  ["CAF\u00c9", "cafe\u0301"],
  ["stra\u00dfe", "STRASSE"],
  ["\u212a", "k"],
  ["a\u200cb", "ab"],
  ["name.", "name"],
])("%s and %s are put to the disk, and refused only if it takes them for one", async (pair) => {
  const list = async () => new Map([...pair, "other"].map((name) => [toRepoPath(name), false]));
  const ignoring = (_, asked) => asked.length === 2;
  await expect(checkSpellings(list, () => false)).resolves.toBeUndefined();
  await expect(checkSpellings(list, ignoring)).rejects.toThrow("would be the same");
  await expect(checkSpellings(list, ignoring, (path) => path === "other")).resolves.toBeUndefined();
});
