/** Why an anchor is not in the store, in words that follow "because". */
export const DEPENDENCE_REASONS = {
  team: "a team's store gets only the files that a session changed",
  setting: "`sync.upload-anchor` says so",
  "too-large": "the project packs to 100 MiB or more",
  "partial-clone": "the partial clone on this device has only some of them",
  "local-only": "the store is the default folder",
  "not-here": "no device that has the commit has uploaded it",
  pending: "its upload has not finished",
} as const;

export type DependenceReason = keyof typeof DEPENDENCE_REASONS;

export const MAKE_INDEPENDENT = "run `waymark sync`, with this version, on a device that has those checkpoints";
