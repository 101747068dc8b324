import assert from "node:assert/strict";
import { project, saveSteps } from "./project.ts";
import { git, median, ms, timed, withRig } from "./rig.ts";

const LENGTH = 1000;

export default ({ scratch }) =>
  withRig(scratch, async ({ device, proxy }) => {
    const root = project(scratch, "long");
    const author = device("author").api(root);
    await author.init({ store: "s3://bench/long" });
    // Each save is a log entry of its own, as it is when saves are minutes apart.
    for (let n = 0; n < LENGTH; n++) await saveSteps(author, root, n, n + 1).then(() => author.sync());
    const { session } = await author.status();
    const codes = [];
    for (let n = 0; n < 3; n++) codes.push((await author.invite()).code);
    await device("author").stop();

    proxy.latencyMs = 50;
    const rounds = [];
    for (const [n, code] of codes.entries()) {
      const [clone, reader] = [project(scratch, `clone-${n}`), device(`reader-${n}`)];
      proxy.reset();
      const joining = await timed(() => reader.cli(clone, "join", code));
      const toJoin = proxy.requests.length;
      const opening = await timed(() => reader.cli(clone, "open", session));
      rounds.push({ joining, opening, toJoin, toOpen: proxy.requests.length - toJoin });
      assert.equal(git(clone, "diff", "HEAD"), git(root, "diff", "HEAD"));
      assert.equal((await reader.api(clone).log()).length, LENGTH);
      await reader.stop();
    }
    const [joining, opening, toJoin, toOpen] = ["joining", "opening", "toJoin", "toOpen"].map((name) =>
      median(rounds.map((round) => round[name])),
    );
    return [
      {
        name: "Opening the tip of 1,000 checkpoints on a new device, 50 ms added to each request",
        measured: `${ms(opening)} and ${toOpen} requests, after ${ms(joining)} and ${toJoin} to start the daemon and join`,
        target: "under 3 s, and 100 requests in all",
        met: opening < 3000 && toJoin + toOpen < 100,
      },
    ];
  });
