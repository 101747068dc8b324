import type { ElicitRequestFormParams } from "@modelcontextprotocol/sdk/types.js";
import type { Proposal } from "../api/operations/proposals.ts";
import type { Invocation } from "./tool.ts";

const ANSWER_TIMEOUT_MS = 5 * 60_000;
const MOST_PATHS = 10;

type Outcome = { state: "accepted"; checkpoint: string; title: string } | { state: "declined" | "waiting" };

function formFor({ proposedBy, title, description, changes, sharedWith, secrets }: Proposal): ElicitRequestFormParams {
  const paths = changes.slice(0, MOST_PATHS).map(({ path }) => JSON.stringify(path));
  const others = changes.length > MOST_PATHS ? ` and ${changes.length - MOST_PATHS} more` : "";
  const sentences = [
    `Save this Waymark checkpoint? Its title and description were filled in by ${proposedBy}.`,
    changes.length > 0 ? `It changes ${paths.join(", ")}${others}.` : "It changes no file.",
    ...(sharedWith ? [`Everyone in the team space ${JSON.stringify(sharedWith)} will see it.`] : []),
    ...secrets.slice(0, MOST_PATHS).map((path) => `${JSON.stringify(path)} looks like a secret.`),
  ];
  return {
    message: sentences.join(" "),
    requestedSchema: {
      type: "object",
      required: ["decision"],
      properties: {
        decision: { type: "string", title: "Decision", enum: ["accept", "decline"] },
        title: { type: "string", title: "Title", default: title, maxLength: 1000 },
        description: { type: "string", title: "Description", default: description, maxLength: 100_000 },
      },
    },
  };
}

/**
 * Asks the person to decide on a proposal, if the client can show forms. Only the form's `decision` field counts,
 * because unattended clients decline forms or accept them empty. Without that field the proposal goes on waiting.
 */
export async function askPerson(
  proposal: Proposal,
  { waymark, options, server, requestId }: Invocation,
): Promise<Outcome> {
  if (!server.server.getClientCapabilities()?.elicitation?.form) return { state: "waiting" };
  const asking = server.server
    .elicitInput(formFor(proposal), { signal: options.signal, timeout: ANSWER_TIMEOUT_MS, relatedRequestId: requestId })
    .catch(() => null);
  // A client that has closed our input will not answer, and the wait would keep this process alive.
  const close = (): Promise<void> => server.close();
  process.stdin.once("end", close);
  const reply = await asking.finally(() => process.stdin.off("end", close));
  const { id, session } = proposal;
  const { decision, title, description } = (reply?.action === "accept" && reply.content) || {};
  if (decision === "decline") {
    await waymark.declineProposal({ id, session }, options);
    return { state: "declined" };
  }
  if (decision !== "accept") return { state: "waiting" };
  const edits = {
    title: (typeof title === "string" && title.trim()) || undefined,
    description: typeof description === "string" ? description : undefined,
  };
  const accepted = await waymark.acceptProposal({ id, session, ...edits }, options);
  return { state: "accepted", checkpoint: accepted.id, title: accepted.title };
}
