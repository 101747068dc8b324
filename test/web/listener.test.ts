import { once } from "node:events";
import { request } from "node:http";
import { expect, test } from "vitest";
import { LINK_LIFETIME_MS, SignIns } from "../../daemon/browser/sign-ins.ts";
import { git, read, world, write } from "../support/world.ts";

/** Unlike `fetch`, this lets a test choose `Host`. */
async function ask(url, headers = {}, body = {}) {
  const method = body === null ? "GET" : "POST";
  const sent = request(url, { method, headers, agent: false }).end(body === null ? undefined : JSON.stringify(body));
  const [response] = await once(sent, "response");
  const text = Buffer.concat(await response.toArray()).toString();
  return { status: response.statusCode, headers: response.headers, text, json: () => JSON.parse(text) };
}

const bearer = (secret) => ({ authorization: `Bearer ${secret}` });
const codeIn = (url) => new URL(url).hash.replace("#code=", "");

test("the listener answers only a signed-in page of its own origin, and a link signs in once", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  const { session } = await ann.json(repo, "save", "first");
  const { url } = await ann.json(repo, "ui", "--print");
  const { origin, hostname, port, pathname } = new URL(url);
  expect([hostname, pathname]).toEqual(["127.0.0.1", `/sessions/${session}`]);

  const page = await ask(url, {}, null);
  expect(page.headers["content-security-policy"]).toMatch(/^default-src 'none';.*frame-ancestors 'none'$/);
  expect(page.headers["content-security-policy"]).not.toMatch(/'unsafe-|\*|http/);
  expect(page.text).not.toContain(session);
  expect((await ask(`${origin}/assets/..%2Fdaemon.js`, {}, null)).status).toBe(404);

  for (const headers of [{}, bearer("guess"), bearer(codeIn(url))]) {
    expect((await ask(`${origin}/v1/sessions`, headers)).status).toBe(401);
    expect((await ask(`${origin}/v1/events`, headers, null)).status).toBe(401);
  }
  const neighbour = { origin: `http://127.0.0.1:${Number(port) - 1}` };
  expect((await ask(`${origin}/sign-in`, { ...bearer(codeIn(url)), ...neighbour })).status).toBe(403);
  const signedIn = await ask(`${origin}/sign-in`, bearer(codeIn(url)));
  expect(signedIn.headers["set-cookie"]).toBeUndefined();
  expect((await ask(`${origin}/sign-in`, bearer(codeIn(url)))).json().error.code).toBe("link-used");

  const token = bearer(signedIn.json().token);
  const answer = await ask(`${origin}/v1/sessions`, { ...token, origin });
  expect(answer.json()).toMatchObject([{ id: session }]);
  expect(answer.headers["cache-control"]).toBe("no-store");
  for (const wrong of [neighbour, { origin: "null" }, { host: `rebound.example:${port}` }, { host: "127.0.0.1" }])
    expect((await ask(`${origin}/v1/sessions`, { ...token, ...wrong })).status).toBe(403);
  expect(read(ann.home, "logs/daemon.log")).not.toContain(codeIn(url));

  await ann.stop();
  await expect(ask(url, {}, null)).rejects.toThrow(/ECONNREFUSED/);
});

test("a browser acts in the environment of the command that signed it in, and cannot name another", async () => {
  const w = world();
  const [ann, repo] = [w.device(), w.repo()];
  write(repo, { "a.txt": "two\n" });
  await ann.json(repo, "save", "work");
  ann.env.GIT_AUTHOR_NAME = "From the terminal";
  const { url } = await ann.json(repo, "ui");
  const { origin } = new URL(url);
  const { token } = (await ask(`${origin}/sign-in`, bearer(codeIn(url)))).json();
  const claimed = { "waymark-environment": btoa(JSON.stringify({ GIT_AUTHOR_NAME: "From the page" })) };
  const made = await ask(`${origin}/v1/branch`, { ...bearer(token), ...claimed }, { cwd: repo, name: "made" });
  expect(git(repo, "log", "-1", "--format=%an", made.json().commit)).toBe("From the terminal");
});

test("a link expires, and hands no bucket credentials on", () => {
  let now = 0;
  const signIns = new SignIns({ now: () => now });
  const env = { HOME: "/home/ann", AWS_SESSION_TOKEN: "soon stale" };
  const [prompt, late] = [signIns.issue("/", env), signIns.issue("/", env)];
  now = LINK_LIFETIME_MS - 1;
  const { token } = signIns.redeem(prompt.code);
  now = LINK_LIFETIME_MS;
  expect(signIns.redeem(late.code)).toBeNull();
  expect(JSON.parse(atob(signIns.environmentOf(token)))).toEqual({ HOME: "/home/ann" });
});

test("`ui` hands the link to the browser, and prints it where there is none", async () => {
  const w = world();
  const ann = w.device();
  expect(await ann.text(w.root, "ui")).toMatch(/^Open this link:\nhttp:\/\/127\.0\.0\.1:\d+\/#code=\S{43}\n/);
  write(w.root, { browser: `#!/bin/sh\necho "$1" > ${w.path("opened")}\n` }, 0o755);
  ann.env.BROWSER = w.path("browser");
  const output = await ann.text(w.root, "ui");
  expect(output).toContain("Opened Waymark in your browser");
  await expect.poll(() => output.includes(read(w.root, "opened"))).toBe(true);
  expect((await ann.fails(w.root, "ui", "--session", "nowhere")).code).toBe("unknown-session");
});
