import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { read, world } from "../support/world.ts";
import { breakingChanges, format, parse } from "./compare.mjs";
import { itemsOf } from "./schema.mjs";
import { currentSurface } from "./surface.mjs";

const RELEASES = readdirSync(import.meta.dirname).filter((name) => /^release-\d+\.txt$/.test(name));
const FIRST = read(import.meta.dirname, "release-1.txt");

test("the build still offers all that each release did", async () => {
  const current = await currentSurface(world().device().env);
  expect(RELEASES).toContain("release-1.txt");
  for (const name of RELEASES)
    expect(breakingChanges(parse(read(import.meta.dirname, name)), current), name).toEqual([]);
});

test("a recorded surface is read back without loss", () => {
  expect(format(parse(FIRST))).toBe(FIRST.replace(/^#.*\n/, ""));
});

/** Compares release 1 with itself, after one item got these traits, or with null was removed. */
function changesAfter(name, traits) {
  const current = parse(`${FIRST}${name}: ${traits ?? ""}\n`);
  if (traits === null) current.delete(name);
  return breakingChanges(parse(FIRST), current);
}

test.each([
  "route GET /v1/openapi.json",
  "in POST /v1/save .handoff.plan.step",
  "out POST /v1/updateState .files[].regions[].suggestion.confident",
  "out GET /v1/events (type=base).behind",
  "in waymark complete",
  "in waymark save --label",
  "in waymark daemon run --take-over",
  "error consent-needed",
  "setting captures.budget",
  "sdk waymark/adk LoggedEvent",
  "sdk Client .undrop",
])("the comparison fails when `%s` is removed", (name) => {
  expect(changesAfter(name, null)).toEqual([`${name} is gone`]);
});

test.each([
  ["in POST /v1/save .force", "boolean", "no longer optional"],
  ["in POST /v1/save .force", "optional string", "no longer boolean"],
  ["in POST /v1/save .title", "optional string maxLength=999", "now maxLength=999"],
  ["in POST /v1/save .reason", "string", "new and required"],
  ["in POST /v1/save .handoff.reason", "string", "new and required"],
  ["in POST /v1/restore .only", 'optional "files"', 'no longer "conversation"'],
  ["out POST /v1/save .id", "string", "no longer always"],
  ["out POST /v1/save .id", "always string null", "now also null"],
  ["out POST /v1/log [].kind", 'always "checkpoint" "auto"', 'no longer "wip"'],
  ["in waymark save --description", "optional string", "no longer -d"],
  ["in waymark save --reason", "string", "new and required"],
  ["in waymark save argument 1", "string", "no longer optional"],
  ["in waymark save argument 2", "string", "new and required"],
  ["error lease-held", "exit=1 KnownErrorCode", "no longer exit=4"],
])("the comparison fails when `%s` becomes `%s`", (name, traits, change) => {
  expect(changesAfter(name, traits)).toEqual([`${name} is ${change}`]);
});

test.each([
  ["in POST /v1/save .reason", "optional string"],
  ["in POST /v1/save .title", "optional string null maxLength=2000"],
  ["in POST /v1/restore .ref", "optional string"],
  ["in POST /v1/restore .only", "optional string"],
  ["in POST /v1/teleport", "object"],
  ["in POST /v1/teleport .cwd", "string"],
  ["out POST /v1/save .reason", "always string"],
  ["out POST /v1/log [].kind", 'always "checkpoint" "wip" "auto" "draft"'],
  ["in waymark teleport", ""],
  ["in waymark save", "alias=s"],
  ["in waymark save --reason", "optional string"],
])("the comparison allows `%s` to become `%s`", (name, traits) => {
  expect(changesAfter(name, traits)).toEqual([]);
});

test("a required field breaks callers of a known object, and not those who leave out a new optional one", () => {
  const object = (properties, ...required) => ({ type: "object", properties, required });
  const surfaceOf = (fields) => new Map(itemsOf("in mcp tool", object(fields)));
  const [empty, named] = [object({}), object({ name: { type: "string" } }, "name")];
  const released = surfaceOf({ list: { type: "array", items: empty } });
  expect(breakingChanges(released, surfaceOf({ list: { type: "array", items: named }, extra: named }))).toEqual([
    "in mcp tool .list[].name is new and required",
  ]);
});
