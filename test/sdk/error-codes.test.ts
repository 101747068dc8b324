import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";

const ROOT = join(import.meta.dirname, "..", "..");

/** The ways in which the source names an error's code. */
const NAMINGS = [
  /(?:WaymarkError|\bwrap|\bsuper)\(\s*"([a-z0-9]+(?:-[a-z0-9]+)*)",/g,
  /\bcode: "(store-[a-z-]+)"/g,
  /export const (?:STALE_DAEMON|STOPPING|ALREADY_RUNNING) = "([a-z-]+)"/g,
];

test("the SDK's union of error codes lists those in the source (`vitest run error-codes -u` rewrites it)", async () => {
  const sources = ["src", "daemon"].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true })
      .filter((name) => name.endsWith(".ts") && !/^(cli|web)\//.test(name))
      .map((name) => readFileSync(join(ROOT, folder, name), "utf8")),
  );
  const named = sources.flatMap((text) =>
    NAMINGS.flatMap((naming) => [...text.matchAll(naming)].map(([, code]) => code)),
  );
  const ambiguous = sources.flatMap((text) =>
    [...text.matchAll(/\bpick(?:<[^(]*>)?\(\s*"([a-z-]+)"/g)].map(([, what]) => `ambiguous-${what}`),
  );
  const codes = [...new Set([...named, ...ambiguous])].sort();
  expect(codes).toEqual(expect.arrayContaining(["usage", "disk-full", "daemon-stopping", "ambiguous-ref"]));
  await expect(
    [
      "// Made from the source by test/sdk/error-codes.test.ts: `npx vitest run error-codes -u` brings it up to date.\n",
      `export type KnownErrorCode =\n${codes.map((code) => `  | "${code}"`).join("\n")};\n`,
    ].join(""),
  ).toMatchFileSnapshot(join(ROOT, "src/api/error-codes.ts"));
});
