import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { commit, git, world } from "../support/world.ts";
import { change, opened, project, text } from "./rig.ts";

const START = Object.fromEntries(["a", "b", "x/c", "x/d", "y/e", "log"].map((path) => [path, text(path)]));
const RULES = { ".gitattributes": "log merge=union\n" };

const kind = fc.constantFrom("edit", "edit", "edit", "edit", "append", "add", "rename", "delete", "move");
const edits = (most) => fc.array(fc.tuple(kind, fc.nat(11), fc.nat(11)), { minLength: 1, maxLength: most });
const scenario = fc.record({
  checkpoints: fc.array(fc.tuple(fc.nat(2), edits(2)), { minLength: 4, maxLength: 7 }),
  upstream: edits(4),
  forced: fc.boolean(),
});

/** The files after some edits, each of which leaves `mark` if it writes a line. */
function edited(before, steps, mark) {
  const files = { ...before };
  for (const [at, [step, which, line]] of steps.entries()) {
    const paths = Object.keys(files).sort();
    const path = paths[which % paths.length];
    const fresh = `${["", "x/", "y/"][line % 3]}${mark}-${at}`;
    if (step === "add" || path === undefined) files[fresh] = text(fresh);
    else if (step === "edit") files[path] = files[path].split("\n").with(line, `${mark} ${at}`).join("\n");
    else if (step === "append") files[path] += `${mark} ${at}\n`;
    else if (step === "move") {
      for (const inner of paths.filter((name) => name.startsWith("x/"))) {
        files[`${mark}/${inner.slice(2)}`] = files[inner];
        delete files[inner];
      }
    } else {
      if (step === "rename") files[fresh] = files[path];
      delete files[path];
    }
  }
  return files;
}

const between = (from, to) => ({ ...Object.fromEntries(Object.keys(from).map((path) => [path, null])), ...to });

/** Rebases one commit, with conflicts left as git leaves them. Resolves to the conflicted paths. */
function rebase(root, onto, parent, child) {
  try {
    git(root, "rebase", "-q", "--empty=keep", "--reapply-cherry-picks", "--onto", onto, parent, child);
    return [];
  } catch (error) {
    if (!/CONFLICT/.test(error.stdout)) throw error;
    return [...new Set(git(root, "diff", "--name-only", "--diff-filter=U").split("\n"))];
  }
}

test("every revision is what git rebase makes of the same line, and an update stops exactly where git does", async () => {
  const here = world();
  const ann = here.device();
  const seen = { runs: 0, compared: 0, stops: 0 };
  const check = async ({ checkpoints, upstream: baseEdits, forced }) => {
    const { repo, upstream, advance } = project(here, { ...START, ...RULES }, `repo-${seen.runs++}`);
    const { api, save } = await opened(ann, repo);
    const anchor = git(upstream, "rev-parse", "HEAD");
    const base = { id: "base", files: START, commit: anchor };
    const points = [base];
    for (const [at, [back, steps]] of checkpoints.entries()) {
      const parent = points[Math.max(0, points.length - 1 - back)];
      const files = { ...edited(parent.files, steps, `c${at}`), [`own-${at}`]: text(`own ${at}`) };
      if (parent !== points.at(-1)) await api.restore({ ref: parent.id });
      git(upstream, "checkout", "-q", parent.commit);
      change(upstream, between(parent.files, files));
      points.push({ parent, files, commit: commit(upstream), id: await save(between(parent.files, files)) });
    }
    git(upstream, "checkout", "-q", ...(forced ? ["--orphan", "again"] : []), anchor);
    base.rebased = advance(between(START, edited(START, baseEdits, "up")));

    // A checkpoint that conflicts is dropped with its descendants, on both sides, so that the rest is still compared.
    await api.restore({ ref: "base" });
    let result = await api.update();
    for (const point of points.slice(1)) {
      if (!point.parent.rebased) continue;
      const conflicted = rebase(upstream, point.parent.rebased, point.parent.commit, point.commit);
      if (conflicted.length === 0) {
        point.rebased = git(upstream, "rev-parse", "HEAD");
        continue;
      }
      git(upstream, "rebase", "--abort");
      expect(result.stoppedAt?.checkpoint).toBe(point.id);
      expect(conflicted).toEqual(expect.arrayContaining(result.conflicts.map(({ path }) => path)));
      await api.drop({ ref: point.id });
      result = await api.update({ continue: true });
      seen.stops++;
    }
    expect(result).toMatchObject({ state: "done", anchor: base.rebased });
    for (const { id, rebased } of points.slice(1).filter((point) => point.rebased)) {
      const { patch } = await api.diff({ from: "base", to: id });
      git(upstream, "read-tree", base.rebased);
      if (patch) execFileSync("git", ["apply", "--cached"], { cwd: upstream, input: patch });
      expect(git(upstream, "write-tree")).toBe(git(upstream, "rev-parse", `${rebased}^{tree}`));
      seen.compared++;
    }
    await api.close();
  };
  const numRuns = Number(process.env.WAYMARK_TEST_RUNS ?? 8);
  await fc.assert(fc.asyncProperty(scenario, check), { seed: 39, numRuns, endOnFailure: true });
  expect(seen.compared).toBeGreaterThan(numRuns);
  expect(seen.stops).toBeGreaterThan(0);
});
