// Tokens in the words of a checkpoint, and files that look like secrets.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { rules } from "@secretlint/secretlint-rule-preset-recommend";
import { expect, test } from "vitest";
import { holdsSecret, redactText } from "../../src/agents/index.ts";
import { mayHoldSecret, SIGNS } from "../../src/agents/redaction/signs.ts";
import { inTerminal } from "../support/terminal.ts";
import { read, write } from "../support/world.ts";
import { team, token } from "./team.ts";

const run = (length, alphabet = "aB3dE7gH1") => alphabet.repeat(length).slice(0, length);

test("the quick look covers every rule of the scanner, and passes over ordinary words", async () => {
  const scanners = rules.filter(({ meta }) => meta.type === "scanner");
  expect(Object.keys(SIGNS)).toEqual(scanners.map(({ meta }) => meta.id.replace("@secretlint/secretlint-rule-", "")));
  const secrets = [
    `aws_secret_access_key=${run(40)}`,
    `-----BEGIN RSA PRIVATE KEY-----\nMI${run(62)}`,
    "https://ann:s3cr3tPw9x@git.internal.net/x",
    "postgres://admin:s3cr3tPw9x@db.internal:5432/app",
    `SG.${run(22)}.${run(43)}`,
    `sk-${run(20)}T3BlbkFJ${run(20)}`,
    `sk-ant-api03-${run(93)}AA`,
    `hf_${run(34, "aBcD")}`,
    `dapi${run(32, "a1f")}`,
    `ntn_${run(11, "12")}${run(35)}`,
    `xoxb-${run(12, "12")}-${run(24)}`,
    `gh\x1b[0mp_${run(36)}`,
    ...Object.entries({
      npm_: 36,
      shpat_: 32,
      github_pat_: 82,
      "glpat-": 20,
      glc_: 40,
      gsk_: 52,
      lin_api_: 40,
      "hvs.": 95,
      vcp_: 24,
      dckr_pat_: 27,
      figd_: 40,
      AIza: 35,
      sk_live_: 24,
    }).map(([prefix, length]) => prefix + run(length)),
  ];
  for (const secret of secrets) {
    expect(await redactText(secret), secret).not.toBe(secret);
    expect(await holdsSecret(Buffer.from(secret)), secret).toBe(true);
  }
  const ordinary = [
    "Fix the task-list in src/session/checkpoints/save.ts",
    `Revert ${run(40, "a1f")}`,
    "See https://example.com:8080/a@b",
  ];
  expect(ordinary.filter(mayHoldSecret)).toEqual([]);
});

test("a token is taken out of every title, description, label and name, and the caller is told", async () => {
  const { api, ann, repo, stored, heard, warnings } = await team();
  const text = `use ${token()}`;
  const wording = { title: text, description: text, labels: [token()] };
  let edits = 0;
  const told = async (count, act) => {
    write(repo, { "a.txt": `${++edits}\n` });
    const result = await act();
    expect(warnings.splice(0).filter((warning) => warning.includes("replaced with [REDACTED]"))).toHaveLength(count);
    return result;
  };
  expect((await told(1, () => api.new({ name: text, space: "team" }, heard))).name).toBe("use [REDACTED]");
  expect((await told(3, () => api.save(wording, heard))).title).toBe("use [REDACTED]");
  await api.save({ labels: [`again-${token()}`] });
  await told(3, () =>
    api.edit({ ref: "@", title: `${text}!`, description: `${text}!`, addLabels: [token("b")] }, heard),
  );
  const { id } = await told(3, () => api.propose(wording, heard));
  await told(1, () => api.acceptProposal({ id, title: text }, heard));
  await told(1, () => api.fork({ name: `fork ${token()}` }, heard));
  const url = `https://example.com/issue?key=${token()}`;
  const { session, links } = await told(1, () => api.link({ url }, heard));
  expect(links).toEqual(["https://example.com/issue?key=[REDACTED]"]);
  expect((await api.open({ session: url })).session).toBe(session);

  const step = { after: null, phase: "start", messages: [], calls: [], sync: true };
  for (const letter of "ab") {
    const name = `job ${token(letter)}`;
    await told(2, () => api.runSave({ ...step, name, step: letter.repeat(16), state: letter, title: text }, heard));
    expect((await api.runs({ prefix: name })).runs).toMatchObject([{ name }]);
    expect((await api.runRead({ name })).found.state).toBe(letter);
  }

  ann.configure("[agents]\nredact = false");
  await api.new({ name: `old ${token()}`, space: "personal" });
  expect((await told(0, () => api.save(wording, heard))).title).toBe(text);
  ann.configure("");
  await told(4, () => api.share({ session: `old ${token()}`, space: "team" }, heard));
  expect(await stored()).toSatisfy((all) => all.includes("old [REDACTED]") && !all.includes("ghp_"));
});

test("status, a proposal and save name a new file that looks like a secret, once", async () => {
  const { api, ann, repo, heard, warnings } = await team({ "tracked.pem": "old\n" });
  const secret = {
    ".env": "A=1\n",
    "deploy/id_rsa": "x\n",
    "credentials.json": "{}\n",
    "notes.txt": token(),
    "tls.pem": "x\n",
  };
  write(repo, {
    ...secret,
    ".env.example": "A=\n",
    ".env.local": "",
    "id_rsa.pub": "ssh-rsa x\n",
    "ca.pem": "-----BEGIN CERTIFICATE-----\n",
    "credentials.ts": "export {};\n",
    "tracked.pem": "new\n",
  });
  await api.new({ name: "mine", space: "personal" });
  expect((await api.status({})).secrets).toEqual([]);
  await api.save({}, heard);
  expect(warnings).toEqual([]);
  await api.share({ session: "mine", space: "team" }, heard);
  expect(warnings.splice(0).join()).toContain("notes.txt, tls.pem look like secrets");

  await api.new({ name: "s", space: "team" });
  const names = Object.keys(secret).sort();
  expect((await api.status({})).secrets).toEqual(names);
  expect((await api.propose({ title: "t" })).secrets).toEqual(names);
  expect(await ann.text(repo, "status")).toContain("deploy/id_rsa looks like a secret");
  expect(await ann.text(repo, "save")).toContain(`warning: ${names.join(", ")} look like secrets`);
  write(repo, { ".env": "A=2\n", ".env.local": "B=1\n" });
  expect((await api.status({})).secrets).toEqual([".env.local"]);
});

test("an autosave keeps such a file on the device, and in a terminal a save asks before it sends it", async () => {
  const { api, ann, bobs, repo, stored, w } = await team();
  ann.configure('[agents]\nautosave = "turn"');
  await api.new({ name: "s", space: "team" });
  write(repo, { ".env": "KEY=PRIVATE\n", "a.txt": "two\n" });
  const { checkpoint } = await api.hook({ agent: "claude", event: "turn", payload: JSON.stringify({ cwd: repo }) });
  await api.fork({ name: "forked" });
  await api.restore({ ref: "base" });
  await api.restore({ ref: checkpoint });
  expect(read(repo, ".env")).toBe("KEY=PRIVATE\n");
  expect(await api.status({})).toMatchObject({ changes: [], secrets: [".env"] });

  const refused = inTerminal(ann, repo, "save");
  await refused.shows(".env looks like a secret");
  await refused.answer("[y/N]", "\r");
  expect(await refused.ended).toBe(1);
  expect(await stored()).not.toContain("PRIVATE");
  await bobs.sync({});
  const { path } = await bobs.open({ session: "s", directory: w.path("bobs") });
  expect([read(path, "a.txt"), existsSync(join(path, ".env"))]).toEqual(["two\n", false]);

  const agreed = inTerminal(ann, repo, "save");
  await agreed.answer("[y/N]", "y\r");
  expect(await agreed.ended).toBe(0);
  expect(await stored()).toContain("KEY=PRIVATE");
});
