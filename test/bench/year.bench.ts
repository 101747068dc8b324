// A year of use against a week: the same work on a device whose space has 50,000 autosaves, and on one with 1,000.
import assert from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Identity, isSignedBy } from "../../src/crypto/identity.ts";
import { newSecret } from "../../src/crypto/keys.ts";
import { spaceWithPast } from "./past.ts";
import { cpuOf, editStep, memoryOf, project, saveSteps } from "./project.ts";
import { git, ms, race, timed, times, withDevices } from "./rig.ts";

const SAVES_EACH = 100;
const SESSIONS = { week: 10, year: Number(process.env.WAYMARK_BENCH_SESSIONS ?? 500) };

/** Waits until the daemon has used no processor for a second. */
async function quiet(api) {
  const { pid } = await api.ping();
  for (let before = -100; cpuOf(pid) - before > 20; await delay(1000)) before = cpuOf(pid);
  return pid;
}

/** How long one core takes to check a signature for each of the year's saves. */
function signatures() {
  const [identity, message] = [new Identity(newSecret()), Buffer.alloc(400)];
  const signature = identity.sign("entry", message);
  return timed(() => {
    for (let n = 0; n < SESSIONS.year * SAVES_EACH; n++) assert(isSignedBy(identity.keys, "entry", message, signature));
  });
}

export default ({ scratch }) =>
  withDevices(scratch, async (device) => {
    const sides = {};
    for (const [name, sessions] of Object.entries(SESSIONS)) {
      const [root, owner] = [project(scratch, name), device(`${name}-home`)];
      const remote = git(root, "remote", "get-url", "origin");
      const code = await spaceWithPast(join(scratch, `${name}-store`), remote, { sessions, savesEach: SAVES_EACH });
      const api = owner.api(root);
      await api.join({ code });
      await saveSteps(api, root, 0, SAVES_EACH);
      await api.sync();
      await quiet(api);
      sides[name] = { root, owner, api, steps: SAVES_EACH };
    }

    const both = (work) => ({ week: () => work(sides.week), year: () => work(sides.year) });
    const command = (...args) => both(({ owner, root }) => owner.cli(root, ...args));
    const rows = [];
    const compare = (name, { week, year }) =>
      rows.push({
        name: `After a year: ${name}`,
        measured: `${ms(year)}; after a week ${ms(week)}: ${times(year / week)}`,
        target: "at most 1.5×",
        met: year <= 1.5 * week,
      });
    compare("`status`", await race(15, command("status")));
    compare("`sessions`", await race(15, command("sessions")));
    compare("a page of `log`", await race(15, command("log", "-n", "20")));
    const edit = (name) => sides[name].api.sync().then(() => editStep(sides[name].root, sides[name].steps++));
    compare("a save", await race(15, command("save"), edit));
    compare("the daemon's start, and `status`", await race(7, command("status"), (name) => sides[name].owner.stop()));
    const memory = {};
    for (const [name, { api }] of Object.entries(sides))
      memory[name] = memoryOf(await delay(3000).then(() => quiet(api)), "VmRSS");
    rows.push({
      name: "After a year: the daemon's memory",
      measured: `${memory.year} MB; after a week ${memory.week} MB`,
    });

    await sides.year.api.sync();
    const { code } = await sides.year.api.invite({});
    const [fresh, clone] = [device("new-home"), project(scratch, "new")];
    const joining = await timed(() => fresh.cli(clone, "join", code));
    const continuing = await timed(() => fresh.cli(clone, "continue", "--print"));
    assert.equal(git(clone, "diff"), git(sides.year.root, "diff"));
    const total = joining + continuing;
    const measured = `${ms(total)}, of which ${ms(continuing)} to continue. Checking that many signatures alone: ${ms(await signatures())}`;
    return [
      ...rows,
      { name: "After a year: a new device joins and continues", measured, target: "under 10 s", met: total < 10_000 },
    ];
  });
