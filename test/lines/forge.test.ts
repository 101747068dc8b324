import { expect, test } from "vitest";
import { newPullRequestPage, openPullRequest } from "../../src/git/publishing/forge.ts";
import { scratch } from "../support/scratch.ts";

test.each([
  ["git@github.example:acme/shop.git", "https://github.example/acme/shop/compare/main...waymark/a%23b?expand=1"],
  ["https://code.example:8443/acme/shop/", "https://code.example:8443/acme/shop/compare/main...waymark/a%23b?expand=1"],
  [
    "git@bitbucket.example:acme/shop",
    "https://bitbucket.example/acme/shop/pull-requests/new?source=waymark/a%23b&dest=main",
  ],
  [
    "ssh://git@gitlab.example:2222/acme/web/shop.git",
    "https://gitlab.example/acme/web/shop/-/merge_requests/new?merge_request%5Bsource_branch%5D=waymark/a%23b&merge_request%5Btarget_branch%5D=main",
  ],
  ["/srv/git/shop.git", null],
  ["file:///srv/git/shop.git", null],
])("the page that opens a pull request is worked out from the remote %s", (remote, page) => {
  expect(newPullRequestPage({ remote, branch: "waymark/a#b", base: "main" })).toBe(page);
});

test("with neither gh nor glab there is the link, and no warning", async () => {
  const [cwd, warnings] = [scratch(), []];
  const draft = { remote: "http://127.0.0.1/acme/shop.git", branch: "fix", base: "main", title: "t", body: "b" };
  const call = { env: { PATH: cwd }, progress() {}, warn: (message) => warnings.push(message) };
  expect(await openPullRequest(draft, { cwd, env: {} }, call)).toEqual({
    url: "http://127.0.0.1/acme/shop/compare/main...fix?expand=1",
    open: false,
  });
  expect(warnings).toEqual([]);
});
