import type { ComponentChild, VNode } from "preact";
import type { SearchHit } from "../../api/operations/search.ts";
import { sessionUrl } from "../browser/route.ts";
import { capitalise } from "../browser/wording.ts";
import { Badge, When } from "../components/text.tsx";

const KINDS: Record<SearchHit["role"], string> = {
  user: "Prompt",
  assistant: "Reply",
  compaction: "Summary",
  note: "Note",
  title: "Checkpoint",
  handoff: "Hand-off",
  files: "Changed files",
  session: "Session",
};

export function urlOfHit({ session, checkpoint: at, conversation, message, subagent, role }: SearchHit): string {
  if (role === "session") return sessionUrl(session);
  if (role === "title") return sessionUrl(session, "history", { at });
  if (role === "files") return sessionUrl(session, "diff", { at });
  const from = (subagent === null && message) || undefined;
  return sessionUrl(session, "conversation", { at, conversation: conversation ?? undefined, from });
}

function marked({ excerpt, highlights }: SearchHit): ComponentChild[] {
  const parts: ComponentChild[] = [];
  let at = 0;
  for (const [start = 0, end = 0] of highlights) {
    parts.push(excerpt.slice(at, start), <mark>{excerpt.slice(start, end)}</mark>);
    at = end;
  }
  return [...parts, excerpt.slice(at)];
}

export function Hit({ hit }: { hit: SearchHit }): VNode {
  const { role, subagent, name, title, project, author, agent, time } = hit;
  return (
    <li>
      <a class="hit" href={urlOfHit(hit)}>
        <span class="where">
          <Badge tone={role === "user" ? "accent" : role === "title" ? "violet" : undefined}>
            {subagent === null ? KINDS[role] : "Subagent"}
          </Badge>
          <strong>{name}</strong>
          {role !== "title" && role !== "session" && <span class="muted">{title}</span>}
        </span>
        <span class="excerpt">{marked(hit)}</span>
        <span class="by muted">
          {[project, author, agent && capitalise(agent), hit.imported && "imported"].filter(Boolean).join(" · ")} ·{" "}
          <When time={time} />
        </span>
      </a>
    </li>
  );
}
