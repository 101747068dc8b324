// One more turn on a transcript of 1 MB and on one of 100 MB.
import { randomBytes } from "node:crypto";
import { mkdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { bytesIn, Transcript } from "../conversation/transcript.ts";
import { INSTALLED, median, ms, race, run, timed } from "./rig.ts";

const ROUNDS = 21;
/** Random, so that compression hides nothing. */
const noise = (bytes) => randomBytes((bytes * 3) / 4).toString("base64");

export default async function ({ scratch }) {
  const { connect } = await import(join(INSTALLED, "dist/sdk.js"));
  const sides = {};
  try {
    for (const megabytes of [1, 100]) {
      const [home, cwd, store] = ["home", "project", "store"].map((name) => join(scratch, `${name}-${megabytes}`));
      for (const folder of [home, cwd]) mkdirSync(folder, { recursive: true });
      const env = {
        PATH: process.env.PATH,
        HOME: home,
        WAYMARK_HOME: join(home, "waymark"),
        AWS_EC2_METADATA_DISABLED: "true",
      };
      const side = { api: await connect({ cwd, env }), chat: new Transcript(home, cwd), env, store, extra: [] };
      sides[megabytes] = side;
      await side.api.init({ store });
      do side.chat.turn(noise(8000));
      while (statSync(side.chat.path).size < megabytes * 1e6);
      side.first = await timed(() => side.api.save({}));
      await side.api.sync({});
    }

    /** Syncs the last save, notes what it uploaded beyond its turn, and adds a turn. */
    async function nextTurn(name) {
      const side = sides[name];
      await Promise.all(Object.values(sides).map(({ api }) => api.sync({})));
      const [stored, size] = [bytesIn(side.store), statSync(side.chat.path).size];
      if (side.turn) side.extra.push(stored - side.stored - side.turn);
      side.chat.turn(noise(4000));
      Object.assign(side, { stored, turn: statSync(side.chat.path).size - size });
    }
    const save = (name) => () => sides[name].api.save({});
    const time = await race(ROUNDS, { 1: save(1), 100: save(100) }, nextTurn);
    const { extra, turn, first, store } = sides[100];
    // The 16th context after a line's first is packed against that, so that opening any takes few reads.
    const [sixteenth] = extra.splice(15, 1);
    return [
      {
        name: "save one more turn: 100 MB transcript against 1 MB",
        measured: `${ms(time[100])} against ${ms(time[1])}: ${(time[100] / time[1]).toFixed(2)}× (the first save: ${ms(first)})`,
        target: "at most 2×",
        met: time[100] <= 2 * time[1],
      },
      {
        name: `upload for one more turn of ${turn} bytes on 100 MB`,
        measured: `median ${turn + median(extra)} bytes, most ${turn + Math.max(...extra)}; log compaction added ${bytesIn(store, { segments: true })} in all`,
        target: "the turn plus 8 KB",
        met: Math.max(...extra) <= 8000,
      },
      {
        name: "upload for every 16th save, which repeats the last 16 turns",
        measured: `${turn + sixteenth} bytes`,
        target: "the turn plus 8 KB",
        met: sixteenth <= 8000,
      },
    ];
  } finally {
    const cli = join(INSTALLED, "dist/waymark.cjs");
    await Promise.all(Object.values(sides).map(({ env }) => run(process.execPath, [cli, "daemon", "stop"], { env })));
  }
}
