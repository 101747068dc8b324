// The parsers of what is not in a store: packs, the object journal, patches, settings, and text that people write.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseHookPayload } from "../../src/agents/hooks.ts";
import { readSettings, receiveLimits } from "../../src/config/settings.ts";
import { ObjectJournal } from "../../src/git/objects/object-journal.ts";
import { scanPack } from "../../src/git/packs/pack-scan.ts";
import { parsePullRequest, webAddress } from "../../src/git/publishing/forge.ts";
import { commitMessage, readTrailers } from "../../src/session/repository/commit-message.ts";
import { parsePatch } from "../../src/text/patch.ts";
import { formatBytes, parseBytes } from "../../src/text/sizes.ts";
import { decodeText } from "../../src/text/text-file.ts";
import { Pack } from "../health/member.ts";
import { scratch } from "../support/scratch.ts";
import { git, write } from "../support/world.ts";
import { attempt, damage, damaged, holds, text } from "./properties.ts";

const holdsAsync = (numRuns, ...args) => fc.assert(fc.asyncProperty(...args), { seed: 1, numRuns });
const contents = fc.array(fc.uint8Array({ minLength: 1, maxLength: 200 }), { minLength: 1, maxLength: 4 });
const mixOf = (...words) => fc.array(fc.oneof(fc.constantFrom(...words), text)).map((parts) => parts.join(""));

test("a pack passes exactly when it is within the bound, and a damaged one is never the scanner's own failure", () => {
  const scan = (bytes, most) =>
    buffer(scanPack(Readable.from([bytes]), "sha1", { ...receiveLimits(), bytes: most })).then(
      () => "passed",
      (error) => error.code,
    );
  return holdsAsync(200, contents, damage, async (blobs, change) => {
    const pack = new Pack();
    for (const blob of blobs) pack.add("blob", blob);
    const [bytes, total] = [pack.bytes(), Buffer.concat(blobs).length];
    expect([await scan(bytes, total), await scan(bytes, total - 1)]).toEqual(["passed", "too-large-to-receive"]);
    expect(await scan(bytes.subarray(0, change[0] % bytes.length), total)).toBe("bad-pack");
    // Git checks the checksum and the types afterwards.
    expect(await scan(damaged(bytes, change), total)).toMatch(/^(passed|bad-pack|too-large-to-receive)$/);
  });
});

test("a damaged page of the object journal gives back the objects before the damage, and no others", () => {
  const open = () => {
    const folders = { journal: scratch(), objects: scratch(), scratch: scratch() };
    return { ...folders, it: new ObjectJournal(folders) };
  };
  return holdsAsync(15, contents, damage, fc.boolean(), async (files, change, isCut) => {
    const objects = files.map((file, at) => ({ oid: createHash("sha1").update(`${at}`).digest("hex"), file }));
    const [before, after] = [open(), open()];
    await before.it.add(objects);
    const page = readFileSync(join(before.journal, readdirSync(before.journal)[0]));
    const place = change[0] % page.length;
    write(after.journal, { page: isCut ? page.subarray(0, place) : damaged(page, change) });
    after.it.recover();
    let end = 0;
    for (const { oid, file } of objects) {
      end += 8 + 41 + file.length;
      const found = after.it.has(oid) && [...readFileSync(join(after.objects, oid.slice(0, 2), oid.slice(2)))];
      expect(found).toEqual(end <= place && [...file]);
    }
    await after.it.empty();
  });
});

test("git's patch of any two files reads back as those files, even where their lines look like a patch", () => {
  const line = fc.constantFrom("a", "b", "", "diff --git a/x b/x", "@@ -1 +1 @@", "--- a", "++ b", "\\ x", "é");
  const lines = fc.array(fc.tuple(line, fc.constantFrom("\n", "\r\n")).map((pair) => pair.join("")));
  const file = fc.tuple(lines, line).map(([whole, last]) => whole.join("") + last);
  const pairs = fc.sample(fc.tuple(file, file), { seed: 1, numRuns: 200 }).filter(([a, b]) => a !== b);
  const repo = scratch();
  const side = (which) => Object.fromEntries(pairs.map((pair, at) => [`${1000 + at}`, pair[which]]));
  git(repo, "init", "-q");
  write(repo, side(0));
  git(repo, "add", ".");
  write(repo, side(1));
  git(repo, "diff", "-U99", "--output=.git/patch");
  const ENDINGS = { lf: "\n", crlf: "\r\n", none: "" };
  const read = parsePatch(readFileSync(join(repo, ".git/patch"), "utf8")).map(({ hunks: [{ lines }] }) =>
    ["before", "after"].map((which) =>
      lines.reduce((all, one) => (one[which] === null ? all : all + one.text + ENDINGS[one.ending]), ""),
    ),
  );
  expect(read).toEqual(pairs);
});

test("a text reads the same in each encoding and with any line ends", () =>
  holds(fc.array(text), fc.constantFrom("\n", "\r\n", "\r"), fc.constantFrom("", "\ufeff"), (rest, end, mark) => {
    const lines = ["#", ...rest];
    const written = mark + lines.join(end);
    for (const bytes of [
      Buffer.from(written),
      Buffer.from(written, "utf16le"),
      Buffer.from(written, "utf16le").swap16(),
    ])
      expect(decodeText(bytes)).toBe(lines.join("\n"));
  }));

test("a size reads back as it is shown, and any other text is a whole number of bytes or is refused", () =>
  holds(fc.maxSafeNat(), fc.nat(50), mixOf("1", "0.5", "9".repeat(400), "MiB", "k", " ", "-"), (most, shift, any) => {
    const size = Math.floor(most / 2 ** shift);
    expect(Math.abs(parseBytes(formatBytes(size)) - size)).toBeLessThanOrEqual(size / 20);
    expect(Number.isInteger(parseBytes(any) ?? 0)).toBe(true);
  }));

test("a repository's settings, whatever they say, are read or refused by name, and lift no limit of the device", () => {
  const table = fc.constantFrom("[limits]", "[__proto__]", "[[limits]]", "[device]", "limits = 1", "");
  const key = fc.constantFrom("max-received-bytes", "max-fetch-seconds", "max-file-bytes", "__proto__", '"a.b"', '""');
  const value = fc.oneof(fc.constantFrom("1", "-1", "inf", "nan", "true", '"1 KiB"', "{}", "[]", "1979-05-27"), text);
  holds(table, fc.array(fc.tuple(key, value), { maxLength: 2 }), (head, rows) => {
    const bytes = Buffer.from([head, ...rows.map((row) => row.join(" = "))].join("\n"));
    const read = attempt(() => readSettings([{ path: ".waymark.toml", owner: "repository", bytes }]));
    expect(receiveLimits(read?.settings)).toEqual(receiveLimits());
  });
});

test("a published commit names its own session and checkpoint, whatever its title and description say", () => {
  const words = mixOf("\n", "\r", " ", `Waymark-Session: ${"c".repeat(24)}`, `Waymark-Checkpoint: ${"d".repeat(24)}`);
  const [session, checkpoint] = ["a".repeat(24), "b".repeat(24)];
  holds(words, words, (title, description) => {
    const message = commitMessage({ id: session, header: { name: "work" } }, { id: checkpoint, title, description });
    expect(readTrailers(message.text)).toEqual({ session, checkpoint });
  });
});

test("any text gives a web address, a pull request's ref and a hook's directory, or nothing", () => {
  const start = fc.constantFrom("https://a.b/", "ssh://git@a.b/", "git@a.b:", "javascript:", '{"cwd":"/a","b":"', "");
  holds(start, text, fc.constantFrom("/pull/7", "/-/merge_requests/7/diffs", '"}', ""), (...parts) => {
    const any = parts.join("");
    expect(webAddress(any) ?? "https://").toMatch(/^https?:\/\//);
    expect(parsePullRequest(any)?.ref ?? "refs/pull/7/head").toMatch(/^refs\/(pull|merge-requests)\/7\/head$/);
    expect([null, { cwd: "/a", transcript: null }]).toContainEqual(parseHookPayload(any));
  });
});
