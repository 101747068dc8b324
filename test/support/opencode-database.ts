// A made-up database of opencode's, for the states that the real program is slow to reach or passes through too quickly.
import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import Database from "libsql";
import { onTestFinished } from "vitest";

const TABLES = `
  PRAGMA journal_mode = WAL;
  CREATE TABLE session (id text PRIMARY KEY, parent_id, directory, title, revert, model, time_created, time_updated);
  CREATE TABLE message (id text PRIMARY KEY, session_id, time_created, time_updated, data);
  CREATE TABLE part (id text PRIMARY KEY, message_id, session_id, time_updated, data);
  CREATE INDEX by_session ON message (session_id, time_created, id);
  CREATE INDEX by_message ON part (message_id, id);`;

export const text = (text) => ({ type: "text", text });

export function opencodeDatabase(home) {
  const path = join(home, ".local/share/opencode/opencode.db");
  mkdirSync(dirname(path), { recursive: true });
  const connection = new Database(path);
  connection.exec(TABLES);
  onTestFinished(() => void connection.close());
  const run = (sql, ...values) => connection.prepare(sql).run(values);
  let clock = 0;
  const now = () => {
    clock = Math.max(clock + 1, Date.now());
    return clock;
  };

  function session(id, directory, parent = null) {
    const created = now();
    run("INSERT INTO session VALUES (?, ?, ?, 'a title', NULL, NULL, ?, ?)", id, parent, directory, created, created);
    /** Writes a message, or writes it again if `info` has its id. */
    const put = ({ id: message = `msg_${now()}`, ...info }, parts) => {
      const time = now();
      const data = JSON.stringify({ time: { created: time, completed: time }, ...info });
      const again = "ON CONFLICT DO UPDATE SET data = excluded.data, time_updated = excluded.time_updated";
      run(`INSERT INTO message VALUES (?, ?, ?, ?, ?) ${again}`, message, id, time, time, data);
      for (const [at, part] of parts.entries())
        run(
          `INSERT INTO part VALUES (?, ?, ?, ?, ?) ${again}`,
          `prt_${message}_${at}`,
          message,
          id,
          time,
          JSON.stringify(part),
        );
      return message;
    };
    const prompt = (said, info = {}) => put({ role: "user", ...info }, [text(said)]);
    const reply = (said, info = {}) => put({ role: "assistant", ...info }, [text(said)]);
    return {
      put,
      prompt,
      reply,
      turn: (asked, answered) => [prompt(asked), reply(answered)],
      revert: (to) =>
        run("UPDATE session SET revert = ?, time_updated = ? WHERE id = ?", to && JSON.stringify(to), now(), id),
    };
  }
  return { path, mirrors: `${path}-waymark`, run, session };
}
