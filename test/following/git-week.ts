// Plays a person who uses only git, beside a colleague who pushes and reverts, and checks what Waymark makes of it.
// The colleague writes only text with THEIRS in it, and the person only text with MINE. Each piece of the person's work,
// which is called a lane, has one file of its own and one line of shared.txt.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { commit, git, read, tree, world, write } from "../support/world.ts";

const LANES = 12;
const THEIR_LINES = 3;
const slot = (n) => 4 * n;
const SHARED = Array.from({ length: slot(LANES + THEIR_LINES) }, (_, n) =>
  n % 4 === 0 && n >= slot(LANES) ? `THEIRS at first ${n}\n` : `line ${n}\n`,
).join("");

function setLine(root, line, text) {
  write(root, { "shared.txt": read(root, "shared.txt").split("\n").with(line, text).join("\n") });
}

const theirPart = (root) =>
  Object.entries(tree(root)).flatMap(([path, text]) =>
    text.split("\n").flatMap((line) => (/THEIRS/.test(line) ? [`${path}: ${line}`] : [])),
  );
const lanePart = (root, lane) => [tree(root)[`lane-${lane}.txt`], read(root, "shared.txt").split("\n")[slot(lane)]];
const theirLinesIn = (patch) => patch.split("\n").filter((line) => /^[-+].*THEIRS/.test(line));

function random(seed) {
  let state = seed * 2654435761 + 1;
  return (below) => {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0;
    return (state >>> 12) % below;
  };
}

export class GitWeek {
  /** The steps so far, for a failure's message. */
  story = [];
  counts = {};
  #count = 0;
  #lanes = new Map([["main", 0]]);
  #nextLane = 1;
  /** The person's part of the files at each checkpoint. */
  #saved = [];

  static async begin(seed) {
    const week = new GitWeek();
    week.next = random(seed);
    week.here = world();
    const { ann, bob } = await week.here.pair();
    Object.assign(week, { ann, bob, repo: week.here.repo({ "shared.txt": SHARED }) });
    git(week.repo, "branch", "-q", "-u", "origin/main");
    week.mate = week.here.clone(week.repo, "mate");
    week.root = week.repo;
    await week.save();
    return week;
  }

  get branch() {
    return git(this.root, "branch", "--show-current");
  }

  get lane() {
    return this.#lanes.get(this.branch);
  }

  get isDirty() {
    return git(this.root, "status", "--porcelain") !== "";
  }

  api() {
    return this.ann.api(this.root);
  }

  pick(items) {
    return items[this.next(items.length)];
  }

  /** Runs git, and takes back what it began if it stops at a conflict. Returns whether it finished. */
  tryGit(root, ...args) {
    try {
      git(root, ...args);
      return true;
    } catch {
      for (const undo of [
        ["rebase", "--abort"],
        ["merge", "--abort"],
        ["revert", "--abort"],
        ["reset", "-q", "--merge"],
      ])
        try {
          git(root, ...undo);
        } catch {}
      return false;
    }
  }

  async step() {
    const actions = {
      edit: 5,
      save: 5,
      commit: 3,
      amend: 1,
      stash: 1,
      reset: 1,
      push: 2,
      pull: 4,
      mergeBase: 1,
      newBranch: 2,
      switch: 2,
      worktree: 1,
      theyPush: 4,
      theyRevert: 1,
      theyPushToMyBranch: 1,
      theySquash: 1,
      restore: 4,
      publish: 1,
      otherDevice: 1,
    };
    const name = this.pick(Object.entries(actions).flatMap(([action, weight]) => Array(weight).fill(action)));
    this.story.push(`${name} on ${this.branch}`);
    if ((await this[name]()) !== false) this.counts[name] = (this.counts[name] ?? 0) + 1;
    else this.story.push("(nothing)");
    // Often Waymark gets no command between two of git's.
    if (this.next(2) === 0) await this.look();
  }

  async look() {
    this.story.push("(look)");
    const api = await this.api();
    const status = await api.status({}).catch((error) => (error.code === "no-session" ? null : Promise.reject(error)));
    if (!status) return;
    expect(status.branch).toBe(this.branch);
    expect(status.update).toBeNull();
    for (const from of ["@", "base"])
      expect(theirLinesIn((await api.diff({ from })).patch), `diff ${from}`).toEqual([]);
  }

  edit() {
    const text = `MINE ${++this.#count}`;
    if (this.next(2) === 0) setLine(this.root, slot(this.lane), text);
    else write(this.root, { [`lane-${this.lane}.txt`]: `${text}\n` });
  }

  async save() {
    const api = await this.api();
    const { id, session, created } = await api.save({});
    if (!created) return;
    this.#saved.push({ id, session, lane: this.lane, part: lanePart(this.root, this.lane) });
    expect(theirLinesIn((await api.show({ ref: id, patch: true })).patch), "show").toEqual([]);
    const { ranges } = await api.blame({ path: "shared.txt" });
    expect(
      ranges.filter(({ by, lines }) => by !== "base" && /THEIRS/.test(lines.join())),
      "blame",
    ).toEqual([]);
  }

  commit() {
    if (!this.isDirty) this.edit();
    commit(this.root, {}, `mine ${++this.#count}`);
  }

  /** Whether the last commit is the person's own, on this lane, and not pushed. */
  #mayRewrite() {
    const own = git(this.root, "log", "-1", "--format=%s").startsWith("mine");
    return own && git(this.root, "for-each-ref", "--contains", "HEAD").split("\n").length === 1;
  }

  amend() {
    if (!this.#mayRewrite()) return false;
    this.edit();
    git(this.root, "add", "-A");
    git(this.root, "commit", "-q", "--amend", "--no-edit", "--allow-empty");
  }

  reset() {
    if (!this.#mayRewrite()) return false;
    git(this.root, "reset", "-q", this.pick(["--mixed", "--hard"]), "HEAD~1");
  }

  async stash() {
    if (!this.isDirty) return false;
    git(this.root, "stash", "-q", "-u");
    await this.look();
    git(this.root, "stash", "pop", "-q");
    git(this.root, "reset", "-q");
  }

  push() {
    // A lane's work is on one branch only, so the person pushes the base only from the base.
    return this.tryGit(this.root, "push", "-q", "-u", "origin", this.branch);
  }

  /** Runs a git command with the uncommitted work put aside. */
  #aside(...args) {
    const dirty = this.isDirty;
    if (dirty) git(this.root, "stash", "-q", "-u");
    const finished = this.tryGit(this.root, ...args);
    if (dirty) git(this.root, "stash", "pop", "-q");
    git(this.root, "reset", "-q");
    return finished;
  }

  pull() {
    const own = git(this.root, "ls-remote", "origin", this.branch) !== "" && this.next(2) === 0;
    const how = this.pick(["--rebase", "--no-rebase"]);
    this.story.push(`(${how} ${own ? this.branch : "main"})`);
    return this.#aside("pull", "-q", "--no-edit", how, "origin", own ? this.branch : "main");
  }

  mergeBase() {
    git(this.root, "fetch", "-q");
    return this.#aside(
      ...this.pick([
        ["merge", "-q", "--no-edit"],
        ["rebase", "-q"],
      ]),
      "origin/main",
    );
  }

  async newBranch() {
    if (this.#nextLane === LANES) return false;
    const [name, from] = [`work-${++this.#count}`, this.branch];
    const takesWork = from === "main" && this.isDirty && git(this.root, "rev-list", "origin/main..HEAD") === "";
    if (!takesWork && this.isDirty) this.commit();
    git(this.root, "switch", "-q", "--no-track", "-c", name, ...(takesWork ? [] : ["origin/main"]));
    this.#lanes.set(name, takesWork ? this.#lanes.get(from) : this.#nextLane++);
    if (takesWork) this.#lanes.set(from, this.#nextLane++);
  }

  #freeBranches() {
    const rows = git(this.root, "for-each-ref", "--format=%(refname:short) %(worktreepath)", "refs/heads").split("\n");
    return rows.map((row) => row.trim()).filter((row) => this.#lanes.has(row));
  }

  switch() {
    const branch = this.pick([...this.#freeBranches(), undefined]);
    if (!branch) return false;
    if (this.isDirty) this.commit();
    git(this.root, "switch", "-q", branch);
  }

  worktree() {
    const [other, branch] = [this.here.path("worktree"), this.pick([...this.#freeBranches(), undefined])];
    if (!existsSync(other) && !branch) return false;
    if (!existsSync(other)) git(this.repo, "worktree", "add", "-q", other, branch);
    this.root = this.root === other ? this.repo : other;
  }

  #asColleague(branch, work) {
    git(this.mate, "fetch", "-q");
    git(this.mate, "switch", "-q", "-C", branch, `origin/${branch}`);
    if (work() === false) return false;
    git(this.mate, "push", "-q", "origin", branch);
  }

  theyPush() {
    return this.#asColleague("main", () => {
      const text = `THEIRS ${++this.#count}`;
      if (this.next(2) === 0) setLine(this.mate, slot(LANES + this.next(THEIR_LINES)), text);
      else write(this.mate, { [`their-${this.#count}.txt`]: `${text}\n` });
      commit(this.mate, {}, text);
    });
  }

  theyRevert() {
    return this.#asColleague("main", () => {
      const target = git(this.mate, "log", "-1", "--no-merges", "--grep=^THEIRS", "--format=%H");
      return target !== "" && this.tryGit(this.mate, "revert", "--no-edit", target);
    });
  }

  theyPushToMyBranch() {
    if (this.branch === "main" || !this.push()) return false;
    // A session that begins later tells their commits from the person's by the author.
    return this.#asColleague(this.branch, () => {
      write(this.mate, { [`their-${++this.#count}.txt`]: `THEIRS ${this.#count}\n` });
      git(this.mate, "add", "-A");
      git(this.mate, "commit", "-q", "--author=Mate <mate@example.com>", "-m", `THEIRS ${this.#count}`);
    });
  }

  theySquash() {
    const { branch } = this;
    if (branch === "main" || !this.push()) return false;
    return this.#asColleague("main", () => {
      if (!this.tryGit(this.mate, "merge", "-q", "--squash", `origin/${branch}`)) return false;
      commit(this.mate, {}, `Squash ${branch}`);
    });
  }

  async restore() {
    const api = await this.api();
    const { session } = await api.status({}).catch(() => ({}));
    const target = this.pick([undefined, ...this.#saved.filter((one) => one.session === session)]);
    if (!target) return false;
    this.story.push(`(to ${target.id})`);
    const state = () => [tree(this.root), git(this.root, "status", "--porcelain"), git(this.root, "rev-parse", "HEAD")];
    const [before, theirs] = [state(), theirPart(this.root)];
    await api.restore({ ref: target.id });
    expect(theirPart(this.root), "their part after a restore").toEqual(theirs);
    if (target.lane === this.lane)
      expect(lanePart(this.root, this.lane), "my part after a restore").toEqual(target.part);
    await this.look();
    if (this.next(3) === 0) return;
    this.story.push("(undo)");
    await api.undo({});
    expect(state(), "after an undo").toEqual(before);
  }

  async publish() {
    await this.save();
    const api = await this.api();
    const refusals = ["behind-base", "nothing-to-publish", "already-published"];
    const published = await api
      .publish({})
      .catch((error) => (refusals.includes(error.code) ? null : Promise.reject(error)));
    const { commit: made } = published ?? (await api.branch({ name: `made-${++this.#count}` }));
    expect(theirLinesIn(git(this.root, "show", "--format=", made)), "published").toEqual([]);
  }

  async otherDevice() {
    await this.save();
    const { session, checkpoint } = await (await this.api()).status({});
    await (await this.api()).sync({});
    const clone = this.here.clone(this.repo, `clone-${++this.#count}`);
    await (await this.bob.api(clone)).open({ session, ref: checkpoint });
    const shown = (root) => [tree(root), git(root, "log", "--format=%H %s"), git(root, "status", "--porcelain")];
    expect(shown(clone), "the other device").toEqual(shown(this.root));
    // A new clone's own main may be newer, and is never moved back.
    if (this.branch !== "main") expect(git(clone, "branch", "--show-current")).toBe(this.branch);
    expect(existsSync(join(clone, ".git", "shallow"))).toBe(false);
  }
}
