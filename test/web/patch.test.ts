import { chmodSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parsePatch } from "../../src/text/patch.ts";
import { sharedEnds } from "../../src/web/components/highlight.ts";
import { pairUp } from "../../src/web/diff/side-by-side.ts";
import { scratch } from "../support/scratch.ts";
import { commit, git } from "../support/world.ts";

test("git's patches are read file by file, whatever their lines and names look like", () => {
  const repo = scratch();
  git(repo, "init", "-q");
  commit(repo, { "1 dashes": "-- a\nkeep\n", "2\nlink": "text\n", "3.sh": "x\n", "4.txt": "dos\r\n", "5.bin": "\0a" });
  rmSync(join(repo, "2\nlink"));
  symlinkSync("target", join(repo, "2\nlink"));
  chmodSync(join(repo, "3.sh"), 0o755);
  commit(repo, { "1 dashes": "++ b\ndiff --git a/x b/x\nkeep\n", "4.txt": "dos", "5.bin": "\0b" });

  const files = parsePatch(git(repo, "diff", "--binary", "@~1", "@"));
  const lines = files.map(({ hunks }) =>
    hunks.flatMap((hunk) => hunk.lines.map((line) => Object.values(line).join("|"))),
  );
  expect(lines).toEqual([
    ["removed|-- a|1||lf", "added|++ b||1|lf", "added|diff --git a/x b/x||2|lf", "context|keep|2|3|lf"],
    ["removed|text|1||lf", "added|target||1|none"],
    [],
    ["removed|dos|1||crlf", "added|dos||1|none"],
    [],
  ]);
  expect(files.map(({ modes }) => modes)).toEqual([null, ["100644", "120000"], ["100644", "100755"], null, null]);
});

test("side by side, removed lines face those that replace them, and the words that differ are found", () => {
  const kinds = { "-": "removed", "+": "added", " ": "context" };
  const rows = pairUp([..."+ --+ -++"].map((sign, at) => ({ kind: kinds[sign], at })));
  expect(rows.map((row) => row.map((line) => line?.at ?? "_").join(""))).toEqual([
    "_0",
    "11",
    "24",
    "3_",
    "55",
    "67",
    "_8",
  ]);
  expect(sharedEnds("const most = 10;", "const most = 100;")).toEqual([13, 1]);
  expect(sharedEnds("nothing alike;", "something else entirely;")).toBeNull();
});
