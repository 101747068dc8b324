import { expect, test } from "vitest";
import { readSettings } from "../../src/config/settings.ts";

const TEXT = '[device]\nname = "café"\n[limits]\nmax-file-size = "1.5 MiB"\nmax-new-bytes = "2GB"\n';
const file = (bytes, owner = "device") => ({ path: `${owner}.toml`, bytes: Buffer.from(bytes), owner });
const utf16 = (text) => Buffer.from(text, "utf16le");

test.for([
  ["UTF-8", TEXT],
  ["a byte-order mark", `\ufeff${TEXT}`],
  ["CRLF", TEXT.replaceAll("\n", "\r\n")],
  ["UTF-16LE", utf16(`\ufeff${TEXT}`)],
  ["UTF-16BE", utf16(`\ufeff${TEXT}`).swap16()],
  ["UTF-16 with no mark", utf16(TEXT)],
])("settings saved with %s read the same", ([, bytes]) => {
  expect(readSettings([file(bytes)])).toMatchObject({
    settings: {
      device: { name: "café" },
      limits: { "max-file-size": 1_572_864, "max-new-bytes": 2e9, "max-new-files": 200_000 },
    },
    warnings: [],
  });
});

test("a repository's file overrides limits, but has no say over what the device keeps or gives away", () => {
  const theirs = "[limits]\nmax-file-size = 7\nallow-home = true\n[agents]\nredact = false\n[captures]\nauto = false\n";
  const { settings, warnings } = readSettings([file(TEXT), file(theirs, "repository")]);
  expect(settings).toMatchObject({
    limits: { "max-file-size": 7, "allow-home": false },
    agents: { redact: true },
    captures: { auto: true },
  });
  expect(warnings).toHaveLength(3);
});

test.for([
  ['[limits]\nmax-file-size = "big"', /`limits.max-file-size`: expected a number of bytes/],
  ["[limits]\nmax-new-files = -1", /`limits.max-new-files`/],
  ['[sync]\nupload-anchor = "never"', /`sync.upload-anchor`: expected one of/],
  ["[limits\n", /line 1/],
])("the wrong value in %j is named", ([text, cause]) => {
  expect(() => readSettings([file(text)])).toThrow(cause);
});

test("a misspelt or misplaced setting is named, with the one that was meant", () => {
  expect(readSettings([file("keep-days = 3\n[captures]\nkeep_days = 3")]).warnings).toEqual([
    "device.toml: there is no setting `keep-days`; did you mean `captures.keep-days`?",
    "device.toml: there is no setting `captures.keep_days`; did you mean `captures.keep-days`?",
  ]);
});
