export const SPACE_OPTION = ["--space <space>", "only this space"] as const;
