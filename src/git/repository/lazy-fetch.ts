// In a partial clone, any git command that meets a missing object downloads it. These turn that off and on.
import type { Git } from "../process/git.ts";

/** Keeps the user's own `GIT_ALLOW_PROTOCOL` while it is overridden. A lone colon stands for none. */
const KEPT = "WAYMARK_ALLOW_PROTOCOL";

/** Returns a `Git` that downloads nothing. Older builds lack `GIT_NO_LAZY_FETCH`, so every transport is refused too. */
export function withoutLazyFetch(git: Git): Git {
  const own = git.variable(KEPT) ?? git.variable("GIT_ALLOW_PROTOCOL") ?? ":";
  return git.in(git.cwd, { GIT_NO_LAZY_FETCH: "1", GIT_ALLOW_PROTOCOL: "none", [KEPT]: own });
}

/** Undoes `withoutLazyFetch`. */
export function withLazyFetch(git: Git): Git {
  const own = git.variable(KEPT);
  if (own === undefined) return git;
  const GIT_ALLOW_PROTOCOL = own === ":" ? undefined : own;
  return git.in(git.cwd, { GIT_NO_LAZY_FETCH: undefined, GIT_ALLOW_PROTOCOL, [KEPT]: undefined });
}
