import { MINUTE } from "../../runtime/durations.ts";
import type { StoreKind } from "../contract/kind.ts";
import { gitBackend } from "./backend.ts";
import { describeGit, forwardingAddressOf, GitLocation, localPathOf, parseGit } from "./location.ts";
import { PUSHES_PER_MINUTE } from "./writer.ts";

/** One ref of a git repository, on any host that the user can push to. */
export const gitKind: StoreKind<GitLocation> = {
  name: "git",
  schema: GitLocation,
  parse: parseGit,
  describe: describeGit,
  connect: gitBackend,
  exclusion: "push",
  isFreeToPoll: false,
  uploadGapMs: MINUTE / PUSHES_PER_MINUTE,
  mayKeep:
    "the data is no longer reachable in the git repository, but its host keeps the ciphertext until it prunes unreachable objects, and may keep backups for longer",
  runsFrom: ({ remote }) => localPathOf(remote),
  forwardingAddress: forwardingAddressOf,
  inviteVersion: 2,
};
