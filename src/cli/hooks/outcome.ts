import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { explain } from "../../domain/errors.ts";
import { inert } from "../terminal/text.ts";

/** The longest that a hook waits for the daemon. With Node's start, it fits the 3 s that Codex allows on Esc and on exit. */
export const HOOK_TIMEOUT_MS = 2500;
/** These errors are about what the hook was given, and say nothing of whether Waymark works. */
const BAD_INPUT = ["usage", "unknown-agent", "no-such-directory"];

/**
 * Counts a turn that the daemon could not handle, and returns the notice at the second in a row. The count is in empty
 * files, since the daemon may be unable to start and the disk may be full.
 */
function countFailure(marks: string, error: unknown): string | null {
  const { code, message, hint } = explain(error);
  if (BAD_INPUT.includes(code)) return null;
  const next = ["first", "told"].find((name) => !existsSync(join(marks, name)));
  if (next === undefined) return null;
  mkdirSync(marks, { recursive: true, mode: 0o700 });
  writeFileSync(join(marks, next), "");
  return next === "told" ? `Waymark is not keeping your turns: ${message}. Next step: ${hint}.` : null;
}

/** Waits for the daemon's answer to a hook, and returns what the agent should show its user. It never fails. */
export async function noticeAfter(
  answer: Promise<{ notice: string | null }>,
  event: string,
  home: string,
): Promise<string | null> {
  const marks = join(home, "run", "hook-failures");
  const notice = await answer
    .then(({ notice: given }) => {
      if (event === "turn") rmSync(marks, { recursive: true, force: true });
      return given;
    })
    .catch((error: unknown) => (event === "turn" ? countFailure(marks, error) : null))
    .catch(() => null);
  return notice && inert(notice, { multiline: true });
}
