import { existsSync, readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";

const ROOT = join(import.meta.dirname, "../..");
const MOST_LOOSE_FILES = 25;
/** Folders that their parent's README describes: one feature's commands, one agent, and the web app's styles. */
const DESCRIBED_BY_PARENT = /^src\/(cli\/commands\/[^/]+|agents\/[^/]+|web\/styles)$/;

const entriesOf = (folder: string) =>
  readdirSync(join(ROOT, folder), { withFileTypes: true }).filter(({ name }) => !name.startsWith("."));
const exists = (path: string): boolean => existsSync(join(ROOT, path));

function foldersUnder(parent: string): string[] {
  return entriesOf(parent)
    .filter((entry) => entry.isDirectory())
    .flatMap(({ name }) => [`${parent}/${name}`, ...foldersUnder(`${parent}/${name}`)]);
}

test("each source folder has a README and at most 25 loose files", () => {
  const folders = [...foldersUnder("src"), "daemon", ...foldersUnder("daemon")];
  const crowded = folders.filter((folder) => entriesOf(folder).filter((one) => one.isFile()).length > MOST_LOOSE_FILES);
  const undescribed = folders.filter((folder) => !DESCRIBED_BY_PARENT.test(folder) && !exists(`${folder}/README.md`));
  expect({ crowded, undescribed }).toEqual({ crowded: [], undescribed: [] });
});

test("each feature's schemas, handlers and commands have the same name", () => {
  const features = entriesOf("src/api/operations")
    .filter(({ name }) => name.endsWith(".ts"))
    .map(({ name }) => basename(name, ".ts"));
  const withoutHandlers = features.filter(
    // The daemon answers its own operations.
    (feature) => !exists(feature === "daemon" ? "daemon/daemon.ts" : `daemon/handlers/${feature}.ts`),
  );
  const withoutCommands = features.filter(
    (feature) => !exists(`src/cli/commands/${feature}.ts`) && !exists(`src/cli/commands/${feature}`),
  );
  expect(features).toContain("checkpoints");
  expect({ withoutHandlers, withoutCommands }).toEqual({ withoutHandlers: [], withoutCommands: [] });
});
