// Preloaded into a daemon. At SIGUSR2 it lives through an hour: whenever nothing is under way, its clocks jump to
// its next timer. All the work that an hour holds is really done, and only the waits between are left out.
// At SIGWINCH it has slept through a night.
const { subscribe } = require("node:diagnostics_channel");
const { appendFileSync } = require("node:fs");

const HOUR = 3_600_000;
/** A git that has run for longer than this is one of those that stay, waiting for questions. */
const BRIEF_MS = 3000;
const real = { setTimeout, clearTimeout, elapsed: performance.now.bind(performance), now: Date.now };
const timers = new Set();
const children = new Map();
let skipped = 0;

class Timer {
  constructor(work, ms, repeats) {
    Object.assign(this, { work, ms: Math.max(1, ms ?? 1), repeats, held: true });
    this.refresh();
  }

  refresh() {
    this.due = performance.now() + this.ms;
    timers.add(this);
    return this.arm();
  }

  /** Node keeps a list for each length of a cleared timer that was not held, which would count as the daemon's memory. */
  disarm() {
    real.clearTimeout(this.timer?.ref());
  }

  arm() {
    this.disarm();
    this.timer = real.setTimeout(
      () => {
        if (this.repeats) this.refresh();
        else timers.delete(this);
        this.work();
      },
      Math.max(1, this.due - performance.now()),
    );
    return this.held ? this : this.unref();
  }

  unref() {
    this.held = false;
    this.timer.unref();
    return this;
  }
}

performance.now = () => real.elapsed() + skipped;
// A laptop's sleep moves only the wall clock.
let slept = 0;
process.on("SIGWINCH", () => {
  slept += 9 * HOUR;
});
Date.now = () => real.now() + Math.round(skipped) + slept;
globalThis.setTimeout = (work, ms, ...args) => new Timer(() => work(...args), ms, false);
globalThis.setInterval = (work, ms, ...args) => new Timer(() => work(...args), ms, true);
globalThis.clearTimeout = (timer) => (timers.delete(timer) ? timer.disarm() : real.clearTimeout(timer));
globalThis.clearInterval = globalThis.clearTimeout;

subscribe("child_process", ({ process: child }) => {
  children.set(child, real.elapsed());
  child.once("close", () => children.delete(child));
});

const isBusy = () =>
  process.getActiveResourcesInfo().some((kind) => /^(TCP|Connect|FSReq|Immediate)/.test(kind)) ||
  [...children.values()].some((started) => real.elapsed() - started < BRIEF_MS);

process.on("SIGUSR2", () => {
  const end = performance.now() + HOUR;
  // The resident memory at each of the hour's minutes. By the real clock, the skipped waits would count for nothing.
  const sizes = [];
  const step = () => {
    while (sizes.length < Math.min(60, 60 - (end - performance.now()) / 60_000)) sizes.push(process.memoryUsage.rss());
    if (performance.now() >= end) {
      for (const timer of timers) timer.arm();
      return appendFileSync(process.env.WAYMARK_BENCH_HOURS, `${JSON.stringify(sizes)}\n`);
    }
    if (!isBusy()) {
      skipped += Math.max(0, Math.min(end, ...[...timers].map(({ due }) => due)) - performance.now());
      // Setting all of them again at every step would count as the daemon's work.
      for (const timer of timers) if (timer.due <= performance.now() + 10) timer.arm();
    }
    real.setTimeout(step, 10);
  };
  step();
});
