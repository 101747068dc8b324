import { execFileSync } from "node:child_process";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cloneOf, git, ms, run, timed, times, withRig } from "./rig.ts";

const CHECKPOINTS = 200;
const UPSTREAM_FILES = 500;
const WHO = "bench <bench@example.com> 0 +0000";

/** Adds a commit to `branch` for each `{ path: bytes }`, without touching the index or the files. */
function commitAll(repository, branch, from, changes) {
  const stream = changes.flatMap((files, at) => [
    `commit refs/heads/${branch}\ncommitter ${WHO}\ndata 6\nchange\n${at === 0 ? `from ${from}\n` : ""}`,
    ...Object.entries(files).flatMap(([path, bytes]) => [`M 644 inline ${path}\ndata ${bytes.length}\n`, bytes, "\n"]),
  ]);
  const input = Buffer.concat(stream.map((part) => Buffer.from(part)));
  execFileSync("git", ["fast-import", "--quiet"], { cwd: repository, input });
}

export default async function ({ linux, scratch }) {
  const remote = join(scratch, "remote.git");
  git("/", "clone", "-q", "--bare", linux, remote);
  const root = await cloneOf(remote, join(scratch, "linux"));
  const [base, anchor] = [git(root, "branch", "--show-current"), git(root, "rev-parse", "HEAD")];
  const sources = git(root, "ls-files", "*.c").split("\n");
  const spread = (count, at) => sources[Math.floor((at * sources.length) / count)];

  // Each checkpoint edits the end of one file. The base edits the start of 500, half of the session's among them.
  const upstream = Object.fromEntries(
    Array.from({ length: UPSTREAM_FILES }, (_, at) => spread(UPSTREAM_FILES, at)).map((path) => [
      path,
      Buffer.concat([Buffer.from("/* upstream */\n"), readFileSync(join(root, path))]),
    ]),
  );
  return withRig(scratch, async ({ device, endpoint }) => {
    const ann = device("update", endpoint);
    writeFileSync(join(ann.env.WAYMARK_HOME, "config.toml"), "[captures]\nauto = false\n");
    await ann.cli(root, "init", "--store", "s3://bench/update");
    const api = await ann.api(root);
    const changes = [];
    for (let at = 0; at < CHECKPOINTS; at++) {
      const path = spread(CHECKPOINTS, at);
      appendFileSync(join(root, path), `/* edit ${at} */\n`);
      changes.push({ [path]: readFileSync(join(root, path)) });
      await api.save({ title: `edit ${at}` });
    }
    await api.sync();
    commitAll(root, "line", anchor, changes);
    commitAll(remote, base, anchor, [upstream]);

    const ours = await timed(() => ann.cli(root, "update"));
    const { anchor: tip, update, unsynced } = await api.status();
    await ann.stop();
    git(root, "add", "-u");
    const updated = git(root, "write-tree");

    git(root, "checkout", "-qf", "line");
    const identity = ["-c", "user.name=bench", "-c", "user.email=bench@example.com", "-c", "gc.auto=0"];
    const theirs = await timed(() => run("git", [...identity, "rebase", "-q", tip], { cwd: root }));
    if (update || unsynced > 0 || tip === anchor || updated !== git(root, "rev-parse", "HEAD^{tree}"))
      throw new Error("the update did not give what git rebase gave");
    return [
      {
        name: `update of ${CHECKPOINTS} checkpoints, fetch and upload included`,
        measured: `${ms(ours)}; git rebase ${ms(theirs)}: ${times(theirs / ours)}`,
        target: "no slower",
        met: ours <= theirs,
      },
    ];
  });
}
