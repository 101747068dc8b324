import { Bot, Brain, ChevronRight, FilePenLine, type IconNode, StickyNote, Users, Wrench } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { Edit, Message, Tokens } from "../../api/operations/reading.ts";
import { compact, count, firstFew, visible } from "../browser/wording.ts";
import { useQuery } from "../client/queries.ts";
import { Button } from "../components/button.tsx";
import { Code } from "../components/code.tsx";
import { languageOf } from "../components/highlight.ts";
import { Icon } from "../components/icon.tsx";
import { Markdown } from "../components/markdown.tsx";
import { Unanswered } from "../components/states.tsx";
import { Badge, When } from "../components/text.tsx";
import { Counts, FileLabel } from "../diff/file-label.tsx";
import { EditHunks, statOfEdit } from "../diff/given-diff.tsx";
import { useConversations } from "./chooser.tsx";

type Tool = Message["tools"][number];

/** The height in pixels that is assumed for a message until it is measured. */
export const USUAL_HEIGHT = 96;
const LONGEST_SHOWN = 6000;
const SUBAGENT_PAGE = 100;

/** Which sections are unfolded. It is kept outside the rows, which are removed when they scroll out of sight. */
const unfolded = new Set<string>();

interface FoldProps {
  id: string;
  icon: IconNode;
  name: string;
  gist?: string;
  end?: ComponentChildren;
  children(): ComponentChildren;
}

function Fold({ id, icon, name, gist = "", end, children }: FoldProps): VNode {
  const [isOpen, setOpen] = useState(unfolded.has(id));
  const toggle = (): void => {
    if (!unfolded.delete(id)) unfolded.add(id);
    setOpen(unfolded.has(id));
  };
  return (
    <div class="fold">
      <button type="button" aria-expanded={isOpen} onClick={toggle}>
        <Icon of={icon} />
        <strong>{name}</strong>
        <code class="clip grow">{visible(gist.slice(0, 200).replace(/\s+/g, " "))}</code>
        {end}
        <Icon of={ChevronRight} class="chevron" />
      </button>
      {isOpen && <div class="unfolded">{children()}</div>}
    </div>
  );
}

function Excerpt({ name, text, language }: { name: string; text: string; language?: string }): VNode {
  const [isWhole, setWhole] = useState(false);
  const isCut = !isWhole && text.length > LONGEST_SHOWN;
  return (
    <div>
      <small>{name}</small>
      <Code text={isCut ? text.slice(0, LONGEST_SHOWN) : text} language={language} />
      {isCut && (
        <Button tone="quiet" onClick={() => setWhole(true)}>
          Show all {count(text.length)} characters
        </Button>
      )}
    </div>
  );
}

function argumentsOf({ input }: Tool): [name: string, value: unknown][] {
  if (input === null || input === undefined) return [];
  return typeof input === "object" && !Array.isArray(input) ? Object.entries(input) : [["input", input]];
}

function EditView({ edit, isNamed }: { edit: Edit; isNamed: boolean }): VNode {
  return (
    <div class="edit">
      {(!isNamed || edit.from !== null || edit.hunks.length === 0) && (
        <div class="edit-head">
          <FileLabel file={statOfEdit(edit)} withOrigin />
        </div>
      )}
      <EditHunks edit={edit} />
    </div>
  );
}

/** A call of an edit tool, as a diff. Its result is shown only if it failed. */
function EditCall({ tool, edits, of }: { tool: Tool; edits: Edit[]; of: string }): VNode {
  const { id, name, result } = tool;
  // A shell command that applies a patch may do more than that.
  const command = argumentsOf(tool).find(([key, value]) => /^(command|cmd)$/.test(key) && String(value).includes("\n"));
  const stats = edits.map(statOfEdit);
  const sum = (field: "insertions" | "deletions"): number => stats.reduce((all, one) => all + (one[field] ?? 0), 0);
  return (
    <Fold
      id={`${of} ${id}`}
      icon={FilePenLine}
      name={name}
      gist={firstFew(edits.map(({ path }) => path))}
      end={
        result?.failed ? (
          <Badge tone="rose">Failed</Badge>
        ) : (
          <Counts insertions={sum("insertions")} deletions={sum("deletions")} />
        )
      }
    >
      {() => (
        <>
          {edits.map((edit, at) => (
            <EditView key={at} edit={edit} isNamed={edits.length === 1} />
          ))}
          {command && <Excerpt name={command[0]} language="bash" text={[command[1]].flat().join(" ")} />}
          {result ? (
            result.failed && <Excerpt name="result" text={result.text} />
          ) : (
            <small>No result was recorded.</small>
          )}
        </>
      )}
    </Fold>
  );
}

function ToolCall({ tool, of }: { tool: Tool; of: string }): VNode {
  const given = argumentsOf(tool);
  const textOf = (pattern: RegExp): string | undefined =>
    given.flatMap(([name, value]) => (pattern.test(name) && typeof value === "string" ? [value] : []))[0];
  const path = textOf(/path|file/i);
  const languageFor = (name: string, value: unknown): string =>
    typeof value !== "string"
      ? "json"
      : /^(command|cmd)$/.test(name)
        ? "bash"
        : value === path
          ? ""
          : languageOf(path ?? "");
  return (
    <Fold
      id={`${of} ${tool.id}`}
      icon={tool.subagent ? Users : Wrench}
      name={tool.name}
      gist={path ?? textOf(/^(command|cmd|pattern|query|url)$/) ?? textOf(/./)}
      end={
        tool.result?.failed ? <Badge tone="rose">Failed</Badge> : tool.subagent && <Badge tone="violet">Subagent</Badge>
      }
    >
      {() => (
        <>
          {given.map(([name, value]) => (
            <Excerpt
              key={name}
              name={name}
              language={languageFor(name, value)}
              text={typeof value === "string" ? value : JSON.stringify(value, null, 2)}
            />
          ))}
          {tool.subagent && <Subagent id={tool.subagent} />}
          {tool.result ? (
            <Excerpt name="result" text={tool.result.text || "(empty)"} />
          ) : (
            <small>No result was recorded.</small>
          )}
        </>
      )}
    </Fold>
  );
}

export function Subagent({ id }: { id: string }): VNode {
  const { source, shown, topics } = useConversations();
  const [limit, setLimit] = useState(SUBAGENT_PAGE);
  const query = useQuery("conversation", { ...source, id: shown?.id, subagent: id, thinking: true, limit }, topics, {
    keep: true,
  });
  if (!query.data) return <Unanswered query={query} what="the subagent" />;
  return (
    <div class="subagent">
      {query.data.map((message) => (
        <MessageView key={message.index} message={message} />
      ))}
      {query.data.length === limit && <Button onClick={() => setLimit(limit + SUBAGENT_PAGE)}>Show more</Button>}
    </div>
  );
}

export const tokensIn = ({ input, cacheRead, cacheWrite }: Tokens): number => input + cacheRead + cacheWrite;

export function MessageView({ message, action }: { message: Message; action?: ComponentChildren }): VNode {
  const { id, role, text, thinking, tools, tokens, model, time } = message;
  if (role !== "user" && role !== "assistant") {
    return (
      <div class="message aside">
        <Fold
          id={id}
          icon={StickyNote}
          name={role === "compaction" ? "The earlier turns were compacted" : "Note"}
          gist={text}
        >
          {() => <Markdown text={text} />}
        </Fold>
      </div>
    );
  }
  const isSpoken = text !== "" || role === "user";
  return (
    <div class={`message ${role} ${isSpoken ? "spoken" : ""}`}>
      {isSpoken && (
        <div class="speaker">
          {role === "assistant" && <Icon of={Bot} />}
          <strong>{role === "user" ? "Prompt" : (model ?? "Agent")}</strong>
          {time && <When time={time} />}
          {tokens && (
            <span title={`${count(tokensIn(tokens))} tokens in, ${count(tokens.output)} out`}>
              {compact(tokensIn(tokens))} in · {compact(tokens.output)} out
            </span>
          )}
          <span class="grow" />
          {action}
        </div>
      )}
      {thinking && (
        <Fold id={`${id} thinking`} icon={Brain} name="Thinking">
          {() => <Markdown text={thinking} />}
        </Fold>
      )}
      {text && <Markdown text={text} />}
      {tools.map((tool) =>
        tool.edits ? (
          <EditCall key={tool.id} tool={tool} edits={tool.edits} of={id} />
        ) : (
          <ToolCall key={tool.id} tool={tool} of={id} />
        ),
      )}
    </div>
  );
}
