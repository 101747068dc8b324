import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseInvite } from "../../src/space/invite-code.ts";
import { keyedS3 } from "../support/keyed-s3.ts";
import { read, world, write } from "../support/world.ts";
import { filesHolding, from, keys, synced } from "./rig.ts";

const profile = (name, id) => `[${name}]\naws_access_key_id=${id}\naws_secret_access_key=secret\n`;
let edits = 0;
const saveIn = (api, repo) => {
  write(repo, { "a.txt": `edit ${++edits}\n` });
  return api.save();
};

test("no other shell's profile, keys or endpoint reach a space, even if that shell starts the daemon", async () => {
  const [s3, elsewhere] = [await keyedS3({ own: ["mine"] }), await keyedS3({})];
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const config = (server) => ({ ".aws/config": `[default]\nregion=auto\nendpoint_url=${server.endpoint}\n` });
  write(ann.userHome, { ...config(s3), ".aws/credentials": profile("default", "mine") + profile("client", "theirs") });
  const plain = await from(ann, repo);
  await plain.init({ store: "s3://own/p" });
  expect(parseInvite((await plain.invite()).code).location).toMatchObject({ endpoint: s3.endpoint, region: "auto" });

  write(ann.userHome, config(elsewhere));
  const client = await from(ann, repo, { AWS_PROFILE: "client", AWS_ENDPOINT_URL: elsewhere.endpoint });
  await saveIn(client, repo);
  await (await from(ann, repo, keys("stray"))).sync();
  await ann.stop();
  await saveIn(client, repo);
  await synced(client);
  await client.sync();
  expect((await client.doctor()).checks.find(({ name }) => name === "store")).toMatchObject({ status: "ok" });

  // Nor are they tried in the background while the space's own are refused.
  s3.admits.own = [];
  await saveIn(client, repo);
  await expect.poll(async () => (await client.status()).sync.problems).toMatchObject([{ code: "store-denied" }]);
  write(ann.userHome, { ".aws/credentials": profile("default", "renewed") + profile("client", "theirs") });
  s3.admits.own = ["renewed"];
  await synced(client);
  expect([s3.signers("own"), elsewhere.requests]).toEqual([["mine", "renewed"], []]);
});

test("two spaces each keep their own keys, through a renewal and a restart", async () => {
  const s3 = await keyedS3({ one: ["key1"], two: ["key2"] });
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const [first, second, plain] = await Promise.all([keys("key1"), keys("key2"), {}].map((env) => from(ann, repo, env)));
  // The second key's shell has used the personal space while that was in a folder.
  await saveIn(second, repo);
  await second.sync();
  await first.init({ store: "s3://one/p", endpoint: s3.endpoint });
  await second.init({ store: "s3://two/p", endpoint: s3.endpoint, space: "work" });
  await saveIn(second, repo);
  await Promise.all([first.sync(), second.sync(), plain.sync()]);

  s3.admits.one = ["key3"];
  await expect(second.sync()).rejects.toMatchObject({ code: "store-denied" });
  const renewed = await from(ann, repo, keys("key3"));
  await saveIn(renewed, repo);
  await synced(plain);

  await ann.stop();
  expect(filesHolding(ann.home, "secret-of-")).toEqual([]);
  await expect(second.sync()).rejects.toMatchObject({
    code: "store-no-credentials",
    hint: expect.stringContaining("--keep-credentials"),
  });
  await renewed.sync();
  expect([s3.signers("one"), s3.signers("two")]).toEqual([["key1", "key3"], ["key2"]]);
});

test("kept credentials survive a restart, follow a renewal, and can be forgotten while the store refuses them", async () => {
  const s3 = await keyedS3({ own: ["key1"] });
  const w = world();
  const [ann, bob, repo] = [w.device(), w.device("bob", keys("key1")), w.repo()];
  const where = { store: "s3://own/p", endpoint: s3.endpoint };
  const [first, plain] = [await from(ann, repo, keys("key1")), await from(ann, repo)];
  await first.init(where);
  expect(await plain.spaces()).toMatchObject([{ secrets: "memory" }]);
  const { space } = await first.init({ ...where, keepCredentials: true });
  expect(statSync(join(ann.home, "keys", `credentials-${space}`)).mode & 0o777).toBe(0o600);

  await bob.json(w.root, "join", (await first.invite()).code, "--keep-credentials");
  expect(await (await bob.api()).spaces()).toMatchObject([{ secrets: "kept" }]);
  await bob.stop();

  s3.admits.own = ["key2"];
  await (await from(ann, repo, keys("key2"))).sync();
  await ann.stop();
  expect(filesHolding(ann.home, "secret-of-")).toEqual([]);
  await saveIn(plain, repo);
  await synced(plain);

  await ann.fails(repo, "init", "--store", where.store, "--endpoint", s3.endpoint, "--no-keep-credentials");
  expect(readdirSync(join(ann.home, "keys"))).toEqual(["device.json"]);
});

test("a credential helper runs in the caller's shell, once for a command, and its failure is given in its own words", async () => {
  const s3 = await keyedS3({ own: ["token1"] });
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const helper = `#!/bin/sh
[ -n "$VAULT" ] || { printf '\\033[31mrun: vault login\\033[0m\\n' >&2; exit 3; }
echo ran >> "${w.path("runs")}"
echo "{\\"Version\\":1,\\"AccessKeyId\\":\\"$(cat "${w.path("token")}")\\",\\"SecretAccessKey\\":\\"secret\\"}"
`;
  write(w.root, { "bin/creds": helper, token: "token1" }, 0o755);
  const role = "[profile role]\nrole_arn=arn:aws:iam::1:role/r\nsource_profile=default\n";
  write(ann.userHome, { ".aws/config": `[default]\ncredential_process=creds --password hunter2\n${role}` });
  const where = { store: "s3://own/p", endpoint: s3.endpoint };
  const plain = await from(ann, repo);
  await expect(plain.init(where)).rejects.toThrow(/creds: (command )?not found/);

  const PATH = `${w.path("bin")}:${process.env.PATH}`;
  for (const more of [{}, { profile: "role" }]) {
    const error = await (await from(ann, repo, { PATH })).init({ ...where, ...more }).catch((thrown) => thrown);
    expect(error).toMatchObject({
      code: "store-no-credentials",
      message: expect.stringMatching(/: run: vault login\)$/),
    });
    expect(error.message).not.toContain("hunter2");
  }

  await (await from(ann, repo, { PATH, VAULT: "open" })).init(where);
  await plain.sync();
  expect(read(w.root, "runs")).toBe("ran\n");

  // The plain shell has no helper, so the one that worked gets the new token.
  s3.admits.own = ["token2"];
  write(w.root, { token: "token2" });
  await plain.sync();
  rmSync(w.path("bin/creds"));
  await saveIn(plain, repo);
  await synced(plain);
});
