import { expect, test } from "vitest";
import { settingIn, withSetting } from "../../src/config/edit-settings.ts";

const NAME = { table: "agents", key: "autosave" };
const LOOKALIKE = '[commands]\ninit = """\n[agents]\nautosave = "off"\n"""\n';

test.for([
  ["", '[agents]\nautosave = "turn"\n'],
  ['# mine\n[device]\nname = "a"', '# mine\n[device]\nname = "a"\n[agents]\nautosave = "turn"\n'],
  ["[agents] # hooks\r\nredact = false\r\n", '[agents] # hooks\r\nautosave = "turn"\r\nredact = false\r\n'],
  ["agents.redact = false\n", 'agents.autosave = "turn"\nagents.redact = false\n'],
  ["agents = { redact = false }\n", 'agents = { autosave = "turn", redact = false }\n'],
  ["agents = {}\n", 'agents = { autosave = "turn"}\n'],
  ['# autosave = "exit"\n', '# autosave = "exit"\n\n[agents]\nautosave = "turn"\n'],
  [LOOKALIKE, `${LOOKALIKE}\n[agents]\nautosave = "turn"\n`],
])("a setting is added to %j, and taking it out gives the same text back", ([before, after]) => {
  expect(withSetting(before, NAME, "turn")).toBe(after);
  expect(withSetting(after, NAME, null)).toBe(before);
});

test("a value is replaced where it stands, and a comment that looks like it is left alone", () => {
  const text = (value) => `[agents]\n# autosave = "exit"\n  "autosave"\t= ${value} # for now\n`;
  expect(withSetting(text("'off'"), NAME, "turn")).toBe(text('"turn"'));
  expect(settingIn(text("'off'"), NAME)).toBe("off");
  expect(withSetting(text("'off'"), NAME, "off")).toBe(text("'off'"));
});

test("a text that is not TOML, or whose table is something else, is refused", () => {
  for (const text of ["[agents\n", "agents = 3\n"])
    expect(() => withSetting(text, NAME, "turn")).toThrow("config.toml");
});
