import { expect, test } from "vitest";
import { formatInvite, parseInvite } from "../../src/space/invite-code.ts";
import { explainGitError } from "../../src/store/git/errors.ts";
import { describeLocation, forwardingAddress, parseLocation } from "../../src/store/location.ts";

const inviteTo = (location) => formatInvite({ secret: new Uint8Array(32), first: "0".repeat(64), location });

test.for([
  ["git@github.com:me/x.git", "git@github.com:me/x.git"],
  ["me@host:/srv/store", "me@host:/srv/store"],
  ["me@[::1]:~/store", "me@[::1]:~/store"],
  ["work:me/x.git", "work:me/x.git"],
  ["git+ssh://git@host:2222/me/x.git", "ssh://git@host:2222/me/x.git"],
  ["git+https://host/me/my%20x", "https://host/me/my%20x"],
  ["git+file:///srv/a%20b.git", "file:///srv/a%20b.git"],
])("%s is a git store, also in an invite and as a forwarding address", ([url, remote]) => {
  const location = parseLocation(url, "/work");
  expect(location).toEqual({ kind: "git", remote });
  expect(describeLocation(location)).toBe(url);
  expect(parseInvite(inviteTo(location)).location).toEqual(location);
  // Release 1 would make a folder of an address with no scheme, and asks for an upgrade at a later invite version.
  expect(forwardingAddress(location)).toMatch(/^git\+\w+:\/\//);
  expect(parseLocation(forwardingAddress(location), "/work")).toEqual(location);
  expect(inviteTo(location)).toMatch(/^wm2_/);
});

test.for([
  "https://github.com/me/x.git",
  "ssh://git@host/x",
  "git://host/x",
  "github.com/me/x",
  "git@github.com/me/x",
  "host:store",
  "s3:/bucket/x",
  "https:/host/x.git",
  " git@host:me/x.git",
  "git@host:",
  "../project.git",
  "git+file://host/x",
])("%j is never taken for a folder", (url) => {
  expect(() => parseLocation(url, "/work")).toThrow(expect.objectContaining({ code: "bad-store-url" }));
});

test("a folder keeps its address, and one with a remote's name is given as a file URL", () => {
  const urls = ["store", "./a:b", "/mnt/me@home/x", "file:///srv/x.git"];
  const locations = urls.map((url) => parseLocation(url, "/work"));
  expect(locations.map(({ path }) => path)).toEqual(["/work/store", "/work/a:b", "/mnt/me@home/x", "/srv/x.git"]);
  expect(inviteTo(locations[0])).toMatch(/^wm1_/);
});

test.for([
  "ext::sh -c id",
  "ext::x.git",
  "fd::3",
  "-oProxyCommand=id:x.git",
  "ssh://-oProxyCommand=id/x",
  "ssh://-l@host/x",
  "git@-host:x",
  "git@host:-x",
  "git@ho$(id)st:x",
  "git@host:x';id'",
  "git@host:x\n",
  "ssh://git:hunter2@host/x",
  "git:hunter2@host:x.git",
  "https://me:hunter2@host/x",
  "https://hunter2@host/x",
  "https://host/x?token=hunter2",
  "https://host/x%0ahost=other",
])("the git address %j is refused, typed or in an invite, and is not repeated", (remote) => {
  const refusal = { code: "bad-store-url", message: expect.not.stringContaining("hunter2") };
  const typed = /^\w+:\/\//.test(remote) ? `git+${remote}` : remote;
  expect(() => parseLocation(typed, "/work")).toThrow(expect.objectContaining(refusal));
  expect(() => parseInvite(inviteTo({ kind: "git", remote }))).toThrow(expect.objectContaining({ code: "bad-invite" }));
});

test("a host's words are passed on as plain text, and a repository's name is not taken for a cause", () => {
  const output = "Writing objects: 50%\rremote: \x1b[2Jgone\nfatal: repository 'https://h/rate-limit.git/' not found\n";
  expect(explainGitError(output, "x")).toMatchObject({
    code: "store-missing",
    message: expect.stringMatching(/^[ -~]*\(remote: \[2Jgone fatal: repository/),
  });
});
