import type { KnownErrorCode } from "../../api/error-codes.ts";
import type { Failure } from "../../api/fields/operation.ts";
import type { OperationName } from "../../api/operations.ts";
import { MOD } from "../browser/keys.ts";

const ANOTHER_BRANCH = "choose “Publish to another branch…” in the Publish menu";
const NOT_READY = {
  "unsaved-changes": `save them first, with ${MOD}+K`,
  "behind-base": "choose “Update from base” first",
};

/** Hints that replace the daemon's, which are written for the command line. By operation and error code. */
const HINTS: { [Name in OperationName]?: { [Code in KnownErrorCode]?: string } & Record<string, string> } = {
  open: { "wrong-directory": "give a new directory, or a clone of the project" },
  save: {
    conflicts: "resolve them in your editor, and save again",
    "conversation-too-large": "start a new conversation, or run `waymark save --no-conversation`",
    "other-repository": "run `waymark new` to give it a session of its own, or `waymark save --force`",
  },
  resolve: { conflicts: "keep the lines that you want, and remove the markers" },
  rewind: { "no-files-then": "choose “Conversation only”; `waymark agents install` keeps the files at every turn" },
  publishPreview: NOT_READY,
  publish: {
    ...NOT_READY,
    "already-published": "save new work first; “Create PR” and “Merge and push” work on what is published",
    "branch-is-base": "name another branch, or choose “Merge and push” in the Publish menu",
    "branch-unconfirmed": `${ANOTHER_BRANCH}, and confirm that branch or name another`,
    "branch-moved": `${ANOTHER_BRANCH}; or bring that commit's work in, delete the branch there, and publish again`,
  },
};

export const withAppHint = (name: OperationName, failure: Failure): Failure => ({
  ...failure,
  hint: HINTS[name]?.[failure.code] ?? failure.hint,
});
