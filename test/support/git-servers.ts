// Real git remotes on loopback, which serve the bare repositories under a scratch directory.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { createServer } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { write } from "./world.ts";

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

/**
 * `git http-backend` behind a password. Resolves to `{ url, refused, requests }`: `refused` counts the requests without
 * it, and `requests` lists the others. Set `isPublic` to let anyone read. Set `before(request, response)` to act before
 * a request is served; if it returns true, it has answered. Set `after` likewise, to act once git has done the work.
 */
export async function httpRemote(root, login) {
  const remote = { refused: 0, requests: [], bytesSent: 0 };
  const server = createHttpServer(async (request, response) => {
    const { url, method, headers } = request;
    const isOpen = remote.isPublic && !url.includes("git-receive-pack");
    if (!isOpen && headers.authorization !== `Basic ${btoa(login)}`) {
      remote.refused++;
      return response.writeHead(401, { "www-authenticate": 'Basic realm="git"' }).end();
    }
    remote.requests.push(`${method} ${url}`);
    if (await remote.before?.(request, response)) return;
    const [PATH_INFO, QUERY_STRING = ""] = url.split("?");
    const backend = spawn("git", ["http-backend"], {
      env: {
        ...process.env,
        ...{ GIT_PROJECT_ROOT: root, GIT_HTTP_EXPORT_ALL: "1", GIT_PROTOCOL: headers["git-protocol"] },
        ...{ PATH_INFO, QUERY_STRING, REQUEST_METHOD: method, REMOTE_USER: "user" },
        ...{ CONTENT_TYPE: headers["content-type"], HTTP_CONTENT_ENCODING: headers["content-encoding"] },
      },
    });
    request.pipe(backend.stdin.on("error", () => {}));
    const output = Buffer.concat(await backend.stdout.toArray());
    if (await remote.after?.(request, response)) return;
    remote.bytesSent += output.length;
    const end = output.indexOf("\r\n\r\n");
    const rows = output.subarray(0, end).toString().split("\r\n");
    const fields = Object.fromEntries(rows.map((row) => row.split(": ")));
    response.writeHead(Number.parseInt(fields.Status ?? "200", 10), fields).end(output.subarray(end + 4));
  });
  return Object.assign(remote, { url: `http://127.0.0.1:${await listening(server)}` });
}

export const SSHD = "/usr/sbin/sshd";
export const hasSshd = existsSync(SSHD);

/**
 * OpenSSH, which takes one key. Resolves to its `url`, that `key`, whose `passphrase` nothing is told, and a `bin`
 * with an `ssh` that reads none of the user's own files. Like the large hosts it lets git choose its protocol, if
 * `acceptsProtocol`.
 */
export async function sshRemote(root, { passphrase = "a passphrase", acceptsProtocol = false } = {}) {
  const folder = join(root, "ssh");
  const [key, hostKey] = [join(folder, "key"), join(folder, "host")];
  mkdirSync(folder);
  for (const [file, lock] of [
    [key, passphrase],
    [hostKey, ""],
  ])
    execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-a", "1", "-C", "", "-N", lock, "-f", file]);
  // As root, sshd wants the folder that its service would have made.
  if (process.getuid() === 0) mkdirSync("/run/sshd", { recursive: true });
  const lines = (settings) => Object.entries(settings).map(([name, value]) => `${name} ${value}\n`);
  const ssh = execFileSync("sh", ["-c", "command -v ssh"]).toString().trim();
  write(folder, {
    server: lines({
      ...{ HostKey: hostKey, AuthorizedKeysFile: `${key}.pub`, StrictModes: "no", UsePAM: "no" },
      ...{ AuthenticationMethods: "publickey", PermitUserRC: "no", SetEnv: `HOME=${folder}` },
      ...(acceptsProtocol && { AcceptEnv: "GIT_PROTOCOL" }),
    }).join(""),
    client: lines({
      ...{ IdentityFile: key, UserKnownHostsFile: join(folder, "known"), GlobalKnownHostsFile: "/dev/null" },
      ...{ StrictHostKeyChecking: "accept-new", KexAlgorithms: "curve25519-sha256" },
    }).join(""),
  });
  write(folder, { "bin/ssh": `#!/bin/sh\nexec "${ssh}" -F "${folder}/client" "$@"\n` }, 0o755);
  const server = createServer({ pauseOnConnect: true }, (socket) => {
    spawn(SSHD, ["-i", "-e", "-f", join(folder, "server")], { stdio: [socket, socket, "ignore"] });
    socket.destroy();
  });
  const url = `ssh://${userInfo().username}@127.0.0.1:${await listening(server)}${root}`;
  return { url, key, passphrase, bin: join(folder, "bin") };
}
