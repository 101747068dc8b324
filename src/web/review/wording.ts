import { Bot, CircleHelp, GitMerge, GitPullRequestArrow, type IconNode, PencilLine } from "lucide";
import type { Step } from "../../api/operations/ui.ts";

export const ICONS: Record<Step["kind"], IconNode> = {
  turn: Bot,
  hand: PencilLine,
  git: GitPullRequestArrow,
  merge: GitMerge,
  unclear: CircleHelp,
};

export function nameOf({ kind, turn }: Step): string {
  const prompt = turn?.number ? `Prompt ${turn.number}` : "Prompt";
  return {
    turn: turn?.continued ? `${prompt}, continued` : prompt,
    hand: "Changed by hand",
    git: "Brought by git",
    merge: "Merged",
    unclear: "By a command, or by hand",
  }[kind];
}

/** Names a step with the start of its prompt, for a button that leads to it. */
export function gistOf(step: Step): string {
  const words = (step.turn?.prompt ?? (step.kind === "git" || step.kind === "merge" ? step.title : ""))
    .trim()
    .replace(/\s+/g, " ");
  return `${nameOf(step)}${words && ": "}${words.slice(0, 120)}${words.length > 120 ? "…" : ""}`;
}
