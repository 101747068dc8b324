import { useEffect, useState } from "preact/hooks";
import type { Output } from "../../api/operations.ts";
import { sessionUrl } from "../browser/route.ts";
import { useQuery } from "../client/queries.ts";
import { startingDirectory } from "../client/sign-in.ts";

const TYPING_PAUSE_MS = 150;

/** A commit, a branch or a pull request leads to the review of what it holds. */
export const urlOf = ({ session, checkpoint }: Output<"locate">): string =>
  checkpoint === null ? sessionUrl(session) : sessionUrl(session, "review", { at: checkpoint });

/** Finds what `open` would for the text, once the typing pauses. It asks no git remote, since the text may be half a URL. */
export function useLocated(text: string): Output<"locate"> | undefined {
  const [settled, setSettled] = useState("");
  useEffect(() => {
    const timer = setTimeout(() => setSettled(text), TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [text]);
  const input = text !== "" && text === settled ? { cwd: startingDirectory(), text, offline: true } : null;
  return useQuery("locate", input, ["sessions", "timeline"]).data;
}
