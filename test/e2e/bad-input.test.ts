import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { freePorts } from "../support/ceph.ts";
import { DIST, read, world, write } from "../support/world.ts";

const NOBODY = 65534;

test("wrong usage exits with 2, and an unknown REF or session with 1", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  for (const args of [["svae"], ["restore"], ["save", "--nope"], ["init"], ["invite", "--hours", "soon"], ["edit"]]) {
    expect(await ann.fails(repo, ...args), args.join(" ")).toMatchObject({ status: 2, code: "usage" });
  }
  expect((await ann.run(repo, "svae")).stderr).toMatch(
    /^error: unknown command 'svae' \(Did you mean save\?\)\nhint: /,
  );
  expect(await ann.fails(repo, "log")).toMatchObject({ status: 1, code: "no-session" });
  await ann.json(repo, "save");
  for (const ref of ["nope", "@~2", "@~x", ""])
    expect(await ann.fails(repo, "restore", ref)).toMatchObject({ status: 1, code: "unknown-ref" });
  expect(await ann.fails(repo, "open", "nope")).toMatchObject({ code: "unknown-session" });
  expect(await ann.fails(repo, "save", "--label", "base")).toMatchObject({ code: "bad-label" });
  expect(await ann.fails(repo, "-C", "/no/such/place", "save")).toMatchObject({ code: "no-such-directory" });
});

test("a mistyped, foreign or used invite is refused, and says which", async () => {
  const w = world();
  const [ann, bob, eve] = [w.device("ann"), w.device("bob"), w.device("eve")];
  await ann.json(w.root, "init", "--store", "store");
  await ann.json(w.root, "init", "--store", "other", "--space", "team");
  const { code } = await ann.json(w.root, "invite");
  const refusal = async (...args) => {
    const failure = await eve.fails(w.root, "join", ...args);
    expect(failure.code).toBe("bad-invite");
    return failure.message;
  };
  expect(await refusal("hello")).toContain("not an invite code");
  expect(await refusal(code.slice(0, -3))).toContain("mistyped or incomplete");
  expect(await refusal(code, "--store", "other")).toContain("not for the space in");
  expect(await eve.fails(w.root, "join", code, "--store", "missing")).toMatchObject({ code: "store-missing" });
  await bob.json(w.root, "join", ` ${code.slice(0, 70)}\r\n${code.slice(70)} `);
  expect(await refusal(code)).toContain("has been used");
  expect(await eve.json(w.root, "spaces")).toEqual([]);
  expect(await eve.fails(w.root, "init", "--store", "store")).toMatchObject({ code: "store-other-space" });
});

test("a missing bucket, denied or absent credentials and an unreachable store are named, and nothing is lost", async (context) => {
  const w = world();
  const store = await w.store(context, "s3");
  const [ann, repo] = [w.device(), w.repo()];
  write(repo, { "a.txt": "precious\n" });
  const { id } = await ann.json(repo, "save");
  const init = (...args) => ann.fails(repo, "init", "--store", ...args);

  expect(await init(store.url, "--endpoint", store.endpoint)).toMatchObject({ code: "store-no-credentials" });
  Object.assign(ann.env, store.env, { AWS_SECRET_ACCESS_KEY: "wrong" });
  expect(await init(store.url)).toMatchObject({ code: "store-denied" });
  Object.assign(ann.env, store.env);
  expect(await init("s3://no-such-bucket/x")).toMatchObject({
    code: "store-missing",
    message: expect.stringContaining("no-such-bucket"),
  });
  expect(await init(store.url, "--endpoint", `http://127.0.0.1:${(await freePorts(1))[0]}`)).toMatchObject({
    code: "store-unreachable",
  });
  expect(await init("ftp://host/x")).toMatchObject({ code: "bad-store-url" });
  expect(await ann.json(repo, "status")).toMatchObject({ checkpoint: id, sync: { localOnly: true } });

  // A save does not wait for a store that never answers.
  await ann.json(repo, "init", "--store", store.url);
  store.proxy.fault = () => "hang";
  write(repo, { "a.txt": "more\n" });
  await ann.json(repo, "save");
  expect(await ann.json(repo, "status")).toMatchObject({ unsynced: 1 });
});

test("an unreadable file or directory fails the save by name, and leaves no checkpoint", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  write(repo, { "locked.txt": "x", "vault/inner.txt": "y", "a.txt": "edited\n" });
  if (process.getuid() === 0) {
    // Root can read anything, so this runs as someone else, from a copy that they can read.
    cpSync(DIST, w.path("app/dist"), { recursive: true });
    cpSync(join(DIST, "../package.json"), w.path("app/package.json"));
    execFileSync("chown", ["-R", `${NOBODY}`, w.root]);
    execFileSync("cp", ["-a", join(DIST, "../node_modules"), w.path("app")]);
    Object.assign(ann, { cli: w.path("app/dist/waymark.cjs"), spawnOptions: { uid: NOBODY, gid: NOBODY } });
  }
  await ann.json(repo, "new");
  for (const [path, mode] of [
    ["locked.txt", 0o644],
    ["vault", 0o755],
  ]) {
    chmodSync(join(repo, path), 0);
    expect(await ann.fails(repo, "save")).toMatchObject({
      code: "unreadable-file",
      message: expect.stringContaining(path),
    });
    expect((await ann.json(repo, "status")).skipped).toContainEqual({
      path,
      reason: expect.stringContaining("permission denied"),
    });
    chmodSync(join(repo, path), mode);
  }
  expect(await ann.json(repo, "log")).toEqual([]);
  expect((await ann.json(repo, "save")).changes).toHaveLength(3);

  chmodSync(join(repo, "vault"), 0o555);
  expect(await ann.fails(repo, "restore", "base")).toMatchObject({ code: "permission-denied" });
  expect(read(repo, "a.txt")).toBe("edited\n");
  chmodSync(join(repo, "vault"), 0o755);
});

test("broken settings are named with their line, and a restore can still mend them", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const { id } = await ann.json(repo, "save");
  write(repo, { ".waymark.toml": "[limits]\nmax-file-size = = 1\n" });
  expect(await ann.fails(repo, "save")).toMatchObject({
    code: "bad-settings",
    message: expect.stringMatching(/\.waymark\.toml: line 2/),
  });
  await ann.json(repo, "restore", id);
  expect(existsSync(join(repo, ".waymark.toml"))).toBe(false);
  ann.configure("[limits]\nmax-filesize = 5");
  expect(await ann.text(repo, "save")).toContain("did you mean `limits.max-file-size`?");
});

test("a missing or old git is named", async () => {
  const w = world();
  const repo = w.repo();
  write(w.dir("old"), { git: "#!/bin/sh\necho git version 2.30.2\n" }, 0o755);
  expect(await w.device("ann", { PATH: w.dir("empty") }).fails(repo, "save")).toMatchObject({ code: "git-missing" });
  expect(await w.device("bob", { PATH: w.path("old") }).fails(repo, "save")).toMatchObject({
    code: "git-too-old",
    message: expect.stringContaining("2.30.2"),
  });
});
