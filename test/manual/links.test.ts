import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { marked } from "marked";
import { expect, test } from "vitest";
import { ROOT } from "../sdk/consumer.ts";
import { git } from "../support/world.ts";

const read = (path) => readFileSync(join(ROOT, path), "utf8");

// The checkout may belong to another user, as in a container.
const FILES = git(ROOT, "-c", `safe.directory=${ROOT}`, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
  .split("\0")
  .filter((path) => path && existsSync(join(ROOT, path)));
const PAGES = FILES.filter((path) => path.endsWith(".md"));

function tokensOf(page, ...types) {
  const found = [];
  marked.walkTokens(marked.lexer(read(page)), (token) => {
    if (types.includes(token.type)) found.push(token);
  });
  return found;
}

/** The anchor that GitHub gives a heading. */
const anchorOf = ({ text }) =>
  text
    .replace(/\]\(.*?\)/g, "")
    .toLowerCase()
    .replace(/[^\p{L}\p{N} _-]/gu, "")
    .replaceAll(" ", "-");

/** Whether a link in the file `from` leads to a file, and to one of its headings if it names one. */
function resolves(from, link) {
  const [file, anchor] = link.split("#");
  const target = file ? join(dirname(from), file) : from;
  return existsSync(join(ROOT, target)) && (!anchor || tokensOf(target, "heading").map(anchorOf).includes(anchor));
}

const linksOf = (page) =>
  tokensOf(page, "link", "image")
    .map(({ href }) => href)
    .filter((href) => !/^[a-z]+:/.test(href));

test("every link in a Markdown file leads to a file and a heading that exist", () => {
  const links = PAGES.flatMap((page) => linksOf(page).map((link) => ({ page, link })));
  expect(links.length).toBeGreaterThan(50);
  expect(links.filter(({ page, link }) => !resolves(page, link))).toEqual([]);
});

test("every page of the manual that a hint, a help text or a comment names exists", () => {
  const named = FILES.filter((path) => /\.(tsx?|[cm]js|ya?ml)$/.test(path)).flatMap((path) =>
    read(path)
      .split("\n")
      // The code of a test makes up such paths for its scratch repositories, so only its comments count.
      .filter((line) => !path.startsWith("test/") || /^\s*(\/\/|\/?\*)/.test(line))
      .flatMap((line) => line.match(/\bdocs\/[\w-]+\.md(#[\w-]+)?(?! in \w+'s package)/g) ?? [])
      .map((link) => ({ path, link })),
  );
  expect(named.length).toBeGreaterThan(5);
  expect(named.filter(({ link }) => !resolves("README.md", link))).toEqual([]);
});

test("the README links to every page of the manual", () => {
  const linked = linksOf("README.md").map((link) => link.split("#")[0]);
  expect(PAGES.filter((page) => page.startsWith("docs/") && !linked.includes(page))).toEqual([]);
});
