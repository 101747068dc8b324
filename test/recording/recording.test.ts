import { execFile } from "node:child_process";
import { readdirSync, readFileSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { inTerminal } from "../support/terminal.ts";
import { read, world, write } from "../support/world.ts";

const TOKEN = `ghp_${"wWPw5k4aXcaT4fNP0UcnZwJUVFk6LO0pINUx"}`;

const eventsOf = (cast) => cast.trimEnd().split("\n").slice(1).map(JSON.parse);
/** The output, with each marker where it stands. */
const story = ({ cast }) =>
  eventsOf(cast)
    .map(([, code, data]) => (code === "o" ? data : `<${data}>`))
    .join("");
const bytesIn = (folder) =>
  readdirSync(folder, { recursive: true }).reduce((sum, name) => {
    const stats = statSync(join(folder, name), { throwIfNoEntry: false });
    return sum + (stats?.isFile() ? stats.size : 0);
  }, 0);

test("a recorded terminal keeps its size, signals and exit code, and reaches another device without keys or secrets", async () => {
  const w = world();
  const { ann, bob } = await w.pair();
  const repo = w.repo();
  const api = await ann.api(repo);
  const script = `
    test -t 0 && test -t 1 && stty size
    stty -echo; printf 'password: '; read word; stty echo; echo "\${#word} letters"
    printf '\\033]52;c;c3RvbGVu\\007\\033[31mred\\033[0m token ${TOKEN.slice(0, 20)}'
    stty -echo; read _; echo '${TOKEN.slice(20)}'
    trap 'stty size' WINCH; trap 'echo interrupted' INT; trap 'echo terminated; exit 7' TERM
    echo ready; while :; do sleep 0.05; done`;
  const terminal = inTerminal(ann, repo, "run", "--", "sh", "-c", script);
  await terminal.answer("password: ", "hunter2\r");
  await terminal.shows(`\x1b]52;c;c3RvbGVu\x07\x1b[31mred\x1b[0m token ${TOKEN.slice(0, 20)}`);
  const first = await api.save({ title: "first" });
  await ann.kill();
  terminal.pty.write("\r");
  await terminal.shows("ready");
  terminal.pty.resize(120, 40);
  await terminal.answer("40 120", "\x03");
  await terminal.shows("interrupted");
  terminal.pty.kill("SIGTERM");
  expect(await terminal.ended).toBe(7);
  const spools = join(ann.home, "recordings");
  expect(readFileSync(join(spools, readdirSync(spools)[0]), "utf8")).not.toMatch(/hunter2|c3RvbGVu/);
  write(repo, { "a.txt": "two\n" });
  const second = await api.save({ title: "second" });
  expect((await api.save()).created).toBe(false);
  expect(readdirSync(spools)).toEqual([]);

  await api.sync();
  const other = await bob.api();
  await other.sync();
  const { session } = first;
  const start = "30 100\r\npassword: 7 letters\r\n\x1b[31mred\x1b[0m token <first>";
  const rest = "[REDACTED]\r\nready\r\n<120x40>40 120\r\ninterrupted\r\nterminated\r\n<second>";
  const whole = await other.recording({ session });
  expect(story(whole)).toBe(start + rest);
  expect(JSON.parse(whole.cast.split("\n")[0])).toMatchObject({ version: 2, width: 100, height: 30 });
  const times = eventsOf(whole.cast).map(([time]) => time);
  expect(times).toEqual(times.toSorted((a, b) => a - b));
  expect(whole.ticks).toEqual([
    { checkpoint: first.id, title: "first", time: eventsOf(whole.cast).find(([, code]) => code === "m")[0] },
    { checkpoint: second.id, title: "second", time: whole.duration },
  ]);
  expect(story(await other.recording({ session, ref: first.id }))).toBe(start);
  expect(story(await other.recording({ session, since: first.id }))).toBe(rest);
  expect((await other.recording({ session, idleLimit: 0.001 })).duration).toBeLessThanOrEqual(times.length / 1000);

  const replay = inTerminal(bob, w.root, "play", "-s", session, "--speed", "0.001");
  await replay.answer("30 100", "]");
  await replay.answer("token ", "q");
  expect(await replay.ended).toBe(0);
  expect(replay.screen()).toContain("\x1b[?25h");
  expect(replay.screen()).not.toContain("terminated");
  const fast = inTerminal(bob, w.root, "play", "-s", session, "--speed", "100");
  expect(await fast.ended).toBe(0);
  expect(fast.screen()).toContain("terminated");

  await bob.text(w.root, "play", "-s", session, "-o", "out.cast");
  expect(read(w.root, "out.cast")).toBe(whole.cast);
  expect((await bob.fails(w.root, "play", "-s", session, "-o", "out.cast")).code).toBe("file-exists");
  expect((await bob.fails(w.root, "play", "base", "-s", session)).code).toBe("no-recording");
});

test("without a terminal every byte passes, piped input is not recorded, and bad commands are refused", async () => {
  const w = world();
  const [ann, dir] = [w.device(), w.dir("plain")];
  await (await ann.api(dir)).save();
  const input = "private line\n".repeat(20_000);
  const counted = await ann.run(dir, "run", "--", "sh", "-c", "seq 20000; wc -l; printf '\\377\\376'", { input });
  const numbers = Array.from({ length: 20_000 }, (_, at) => `${at + 1}\r\n`).join("");
  expect(counted.bytes.toString("latin1").replace(/ /g, "") === `${numbers}20000\r\n\xff\xfe`).toBe(true);

  // More than a pipe holds, so the command ends while its reader is stalled.
  const late = `"$0" "$1" run -- sh -c 'seq 11000; echo end; touch ../done' | { until [ -e ../done ]; do sleep 0.05; done; cat; }`;
  const options = { cwd: dir, env: ann.env, timeout: 60_000 };
  const { stdout } = await promisify(execFile)(
    "sh",
    ["-c", `exec </dev/null; ${late}`, process.execPath, ann.cli],
    options,
  );
  expect(stdout === `${numbers.slice(0, numbers.indexOf("11001"))}end\r\n`).toBe(true);

  const killed = await ann.run(dir, "--json", "run", "--", "sh", "-c", "echo bye; kill -9 $$");
  expect(killed).toMatchObject({ status: 137, stderr: "bye\r\n" });
  expect(JSON.parse(killed.stdout)).toMatchObject({ exitCode: 137, signal: 9 });
  expect((await ann.fails(dir, "run", "--", "no-such-program")).code).toBe("unknown-program");
  expect((await ann.fails(dir, "run")).status).toBe(2);
  expect((await ann.fails(dir, "play", "--speed", "0")).status).toBe(2);

  await ann.json(dir, "save", "--summary", "Counted");
  const played = await ann.text(dir, "play");
  expect(played).toMatch(/^1\r\n.*end\r\n.*bye\r\n$/s);
  expect(played).not.toContain("private");
});

test("a checkpoint stores only new output, of its own line and session, and redaction can be turned off", async () => {
  const w = world();
  const [ann, repo, store] = [w.device(), w.repo(), w.store()];
  await ann.json(repo, "init", "--store", store.url);
  const api = await ann.api(repo);
  const run = (script) => ann.text(repo, "run", "--", "sh", "-c", script);
  await run("head -c 600000 /dev/urandom | od -An -tx1");
  const big = await api.save({ title: "big" });
  await api.sync();
  const before = bytesIn(store.url);
  expect(before).toBeGreaterThan(600_000);
  await run("echo detour | tee a.txt");
  await api.save({ title: "detour" });
  await api.sync();
  expect(bytesIn(store.url) - before).toBeLessThan(8000);

  await api.restore({ ref: big.id });
  write(repo, { "a.txt": "two\n" });
  await api.save({ title: "quiet" });
  ann.configure("[agents]\nredact = false");
  await run(`echo ${TOKEN}; touch b.txt`);
  await api.save({ title: "open" });
  const { ticks } = await api.recording();
  expect(ticks.map(({ title }) => title)).toEqual(["big", "quiet", "open"]);
  expect(story(await api.recording({ since: big.id }))).toBe(`<quiet>${TOKEN}\r\n<open>`);

  await run("echo for the first session");
  await ann.json(repo, "new", "second");
  write(repo, { "a.txt": "three\n" });
  await api.save();
  expect((await api.recording()).cast).toBeNull();

  const spools = () => readdirSync(join(ann.home, "recordings"));
  expect(spools()).not.toEqual([]);
  // A fault elsewhere in the file must not bring the default of 30 days back.
  for (const name of spools()) utimesSync(join(ann.home, "recordings", name), 0, 0);
  ann.configure("[captures]\nkeep-days = 99999\nauto = 1");
  await ann.stop();
  await api.ping();
  await ann.stop();
  expect(spools()).not.toEqual([]);
  ann.configure("[captures]\nkeep-days = 0");
  await api.status();
  await expect.poll(spools).toEqual([]);
});

test("a recording from a recorder that filters nothing still only draws", async () => {
  const w = world();
  const [ann, dir] = [w.device(), w.dir("plain")];
  const api = await ann.api(dir);
  const { spool } = await api.record({ pid: process.pid, columns: 80, rows: 24 });
  const events = [
    [0, "o", "a\x1b]52;c;"],
    [1, "o", "aGk=\x07b\x1b["],
    [2, "o", "6n\x1b[1mc\n"],
    [3, "i", "typed"],
    [4, "r", "\x1b[6n"],
  ];
  write("/", { [spool]: events.map((event) => `${JSON.stringify(event)}\n`).join("") });
  await api.save({ title: "\x1b]0;title\x07" });
  expect(await ann.text(dir, "play")).toBe("ab\x1b[1mc\n");
  expect(story(await api.recording())).toBe("ab\x1b[1mc\n< ]0;title >");
});
