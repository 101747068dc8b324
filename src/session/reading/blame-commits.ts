// Follows the lines that `blame` finds in the base through git's history, into the sessions that their commits came from.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Request } from "../../api/operations.ts";
import { codeOf, explain } from "../../domain/errors.ts";
import type { Oid, SessionId } from "../../domain/ids.ts";
import { describeCommits } from "../../git/history/commits.ts";
import { commitsOfLines } from "../../git/history/line-commits.ts";
import { showPath } from "../../git/objects/path.ts";
import { Repository } from "../../git/repository/repository.ts";
import type { Call } from "../../runtime/call.ts";
import { short } from "../../text/short-id.ts";
import type { Device } from "../core/device.ts";
import { Session } from "../core/session.ts";
import { type Origin, originsOf } from "../following/origins.ts";
import { readTrailers } from "../repository/commit-message.ts";
import { pathInWorkspace } from "../state/paths.ts";
import { type Blame, blame, FROM_BASE } from "./blame.ts";

type Source = Omit<Blame["ranges"][number], "start" | "lines"> & {
  /** The session that made the lines, if they came through one of git's commits. */
  session: { id: SessionId; name: string } | null;
};

interface Line {
  text: string;
  source: Source;
}

const LARGEST_FILE = 16 * 2 ** 20;

const linesOf = ({ ranges }: Blame): Line[] =>
  ranges.flatMap(({ start: _, lines, ...source }) =>
    lines.map((text) => ({ text, source: { ...source, session: null } })),
  );

function rangesOf(lines: Line[]): (Source & { start: number; lines: string[] })[] {
  const ranges: ReturnType<typeof rangesOf> = [];
  for (const [at, { text, source }] of lines.entries()) {
    if (JSON.stringify(lines[at - 1]?.source) === JSON.stringify(source)) ranges.at(-1)?.lines.push(text);
    else ranges.push({ start: at + 1, lines: [text], ...source });
  }
  return ranges;
}

/** Reads a file that git tracks, on a branch that has no session. Null if it is not that, or not text. */
async function trackedFile(
  repository: Repository,
  { cwd = repository.root, path }: Request<"blame">,
): Promise<Blame | null> {
  const name = showPath(pathInWorkspace(repository.root, cwd, path));
  const size = Number((await repository.git.ask(["cat-file", "-s", `HEAD:${name}`])) ?? Number.NaN);
  const bytes = size <= LARGEST_FILE ? await readFile(join(repository.root, name)).catch(() => null) : null;
  if (!bytes || bytes.includes(0)) return null;
  return {
    path: name,
    ranges: [
      {
        ...FROM_BASE,
        start: 1,
        lines: bytes
          .toString()
          .replace(/\r?\n$/, "")
          .split(/\r?\n/),
      },
    ],
  };
}

/** Finds the origins of commits, by their trailers or the sessions' notes. */
async function originsWithTrailers(sessions: Session[], repository: Repository, ids: Oid[]): Promise<Map<Oid, Origin>> {
  const origins = await originsOf(sessions, repository, await describeCommits(repository, ids));
  const args = [
    "rev-list",
    "--no-walk",
    "--no-commit-header",
    "--grep=Waymark-Session:",
    "--format=%H %B%x00",
    "--stdin",
  ];
  const listing = ids.length > 0 ? await repository.git.text(args, { input: `${ids.join("\n")}\n` }) : "";
  for (const [, commit, message = ""] of listing.matchAll(/(\w+) ([^\0]*)\0/g)) {
    const [trailers, id] = [readTrailers(message), ids.find((one) => one === commit)];
    const session = sessions.find((one) => one.id === trailers?.session);
    if (id && session)
      origins.set(id, { session, checkpoint: session.timeline.surviving(trailers?.checkpoint ?? null) });
  }
  return origins;
}

/** Gives each of the base's lines the source that it has in the session that its commit came from, if any. */
async function traceBase(
  device: Device,
  repository: Repository,
  path: string,
  lines: Line[],
  call: Call,
): Promise<void> {
  const sessions = (await Session.all(device)).filter(
    ({ timeline }) => timeline.facts("commits").length + timeline.facts("publish").length > 0,
  );
  if (sessions.length === 0 || !lines.some(({ source }) => source.by === "base")) return;
  const commits = await commitsOfLines(repository, path, `${lines.map(({ text }) => text).join("\n")}\n`);
  for (const number of commits.keys()) if (lines[number - 1]?.source.by !== "base") commits.delete(number);
  const origins = await originsWithTrailers(sessions, repository, [
    ...new Set([...commits.values()].map(({ commit }) => commit)),
  ]);
  const blamed = new Map<string, Line[]>();
  const linesAt = async ({ session, checkpoint }: Origin, name: string): Promise<Line[]> => {
    const key = `${session.id} ${checkpoint} ${name}`;
    const known =
      blamed.get(key) ??
      (await blame(device, { session: session.id, ref: checkpoint ?? "@", path: name }, call).then(
        linesOf,
        (error: unknown) => {
          call.signal?.throwIfAborted();
          if (codeOf(error) !== "unknown-path")
            call.warn(`the session ${short(session.id)} could not be read: ${explain(error).message}`);
          return [];
        },
      ));
    blamed.set(key, known);
    return known;
  };
  for (const [number, { commit, path: name = path, line: then }] of commits) {
    const [origin, line] = [origins.get(commit), lines[number - 1]];
    if (!origin || !line) continue;
    const alike = [...(await linesAt(origin, name)).entries()].filter(
      ([, one]) => one.text.trim() === line.text.trim() && one.source.checkpoint,
    );
    const [, nearest] = alike.sort(([a], [b]) => Math.abs(a + 1 - then) - Math.abs(b + 1 - then))[0] ?? [];
    if (nearest)
      line.source = { ...nearest.source, session: { id: origin.session.id, name: origin.session.header.name } };
  }
}

/** As `blame`, and goes on through git's commits. It works on a branch with no session too. */
export async function blameThroughCommits(
  device: Device,
  request: Request<"blame">,
  call: Call,
): Promise<{ path: string; ranges: ReturnType<typeof rangesOf> }> {
  const root = request.cwd === undefined ? null : device.workspaces.rootOf(request.cwd);
  const repository = root === null ? null : await Repository.at(device.git, root);
  const result = await blame(device, request, call).catch(async (error: unknown) => {
    const isPlain = codeOf(error) === "no-session" && request.ref === undefined;
    return (isPlain && repository && (await trackedFile(repository, request))) || Promise.reject(error);
  });
  const lines = linesOf(result);
  if (repository) await traceBase(device, repository, result.path, lines, call);
  return { path: result.path, ranges: rangesOf(lines) };
}
