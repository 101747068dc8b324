import { expect, test } from "vitest";
import { answersIn, suggestFor } from "../../src/session/repository/regions.ts";

test.for([
  ["two additions", "", "y\n", "t\n", ["t\ny\n", true]],
  ["two additions at an unended last line", "", "y\r\nz", "t", ["t\r\ny\r\nz", true]],
  ["an addition that includes the other", "", "a\nb\n", "b\n", ["a\nb\n", true]],
  ["an addition that only ends like the other", "", "ab\n", "b\n", ["b\nab\n", true]],
  ["edits of adjacent lines", "1\n2\n", "y\n2\n", "1\nt\n", ["y\nt\n", true]],
  ["an edit and a change of spacing", "f(a, b)\n", "f(a, c)\n", "f(a,  b) \n", ["f(a, c)\n", true]],
  ["an edit and a change of indentation", "a b\n", "a c\n", "  a b\n", ["  a c\n", false]],
  ["edits of different words", "f(a, b)\n", "f(x, b)\n", "f(a, y)\n", ["f(x, y)\n", false]],
  ["edits of the same word", "f(a)\n", "f(x)\n", "f(y)\n", null],
  ["an edit of a deleted line", "1 1\n", "1 2\n", "", null],
])("the suggestion for %s is only as sure as it can be", ([, base, yours, theirs, expected]) => {
  const offer = suggestFor({ base, yours, theirs });
  expect(offer && [offer.text, offer.confident]).toEqual(expected);
});

test("an edited file teaches its regions' answers only where they are unambiguous", () => {
  const draft = { between: ["top\n", "middle\n", "end\n"] };
  expect(answersIn(draft, "top\none\nmiddle\ntwo\nend\n")).toEqual(["one\n", "two\n"]);
  expect(answersIn(draft, "top\nmiddle\nmiddle\nend\n")).toBeNull();
  expect(answersIn(draft, "changed\none\nmiddle\ntwo\nend\n")).toBeNull();
});
