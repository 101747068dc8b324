import assert from "node:assert/strict";
import { editStep, project, saveSteps } from "./project.ts";
import { ms, race, timed, times, withRig } from "./rig.ts";

const LONG = 10_000;
const SHORT = 10;

export default ({ scratch }) =>
  withRig(scratch, async ({ device, endpoint }) => {
    const line = async (name, length) => {
      const [root, owner] = [project(scratch, name), device(`${name}-home`, endpoint)];
      const api = owner.api(root);
      await api.init({ store: `s3://bench/${name}` });
      await saveSteps(api, root, 0, length);
      await api.sync();
      return { root, owner, api, length };
    };
    const [long, short] = [await line("long", LONG), await line("short", SHORT)];

    const shows = (count, ...args) =>
      long.owner
        .cli(long.root, "log", ...args)
        .then(({ stdout }) => assert.equal(stdout.split("Step ").length - 1, count));
    const reads = await race(11, {
      log: () => shows(LONG),
      page: () => shows(20, "-n", "20"),
      search: () => shows(1, "--search", "happened 7777"),
    });

    const saving = ({ api }) => api.save().then(({ created }) => assert(created));
    const edit = (one) => one.api.sync().then(() => editStep(one.root, one.length++));
    const saves = await race(41, { long: () => saving(long), short: () => saving(short) }, (name) =>
      edit({ long, short }[name]),
    );
    const synced = (one) => saving(one).then(() => one.api.sync());
    const syncs = await race(21, { long: () => synced(long), short: () => synced(short) }, (name) =>
      edit({ long, short }[name]),
    );

    await long.owner.stop();
    const cold = await timed(() => shows(1, "--search", "happened 7777"));
    const same = (name, taken) => ({
      name,
      measured: `${ms(taken.long)}; after 10, ${ms(taken.short)}: ${times(taken.long / taken.short)}`,
      target: "the same (at most 1.2×)",
      met: taken.long <= 1.2 * taken.short,
    });
    const quick = (name, time, more) => ({ name, measured: ms(time) + more, target: "under 200 ms", met: time < 200 });
    return [
      quick("`waymark log` of all 10,000 checkpoints", reads.log, `; the newest 20 in ${ms(reads.page)}`),
      quick("`waymark log --search` in them", reads.search, `; ${ms(cold)} if it must start the daemon`),
      same("A save after 10,000 checkpoints, through the SDK", saves),
      same("The same with its upload", syncs),
    ];
  });
