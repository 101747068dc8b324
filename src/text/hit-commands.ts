import { short } from "./short-id.ts";

interface Hit {
  session: string;
  checkpoint: string;
  conversation: string | null;
  subagent: string | null;
  message: string | null;
}

/** Returns the argv that reads on from a search's hit, and the one that opens its files and resumes its conversation. */
export function hitCommands(hit: Hit): { read: string[]; resume: string[] } {
  const [session, checkpoint] = [short(hit.session), short(hit.checkpoint)];
  const id = hit.conversation === null ? [] : ["--id", short(hit.conversation)];
  const resume = ["waymark", "continue", session, "--at", checkpoint, ...id];
  if (hit.message === null) return { read: ["waymark", "show", checkpoint, "-s", session], resume };
  const subagent = hit.subagent === null ? [] : ["--subagent", hit.subagent];
  return {
    read: ["waymark", "conversation", "-s", session, checkpoint, ...id, ...subagent, "--from", hit.message, "--onward"],
    resume,
  };
}
