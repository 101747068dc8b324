import { Check, WandSparkles } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { useMemo } from "preact/hooks";
import type { ConflictFile } from "../../api/operations/update.ts";
import { formatBytes } from "../../text/sizes.ts";
import { capitalise, plural, visible } from "../browser/wording.ts";
import { Button } from "../components/button.tsx";
import { Code } from "../components/code.tsx";
import { languageOf } from "../components/highlight.ts";
import { Badge } from "../components/text.tsx";

const MOST_LINES = 1500;
const CONTEXT_LINES = 2;

interface SideProps {
  name: string;
  note?: string;
  look: "yours" | "theirs" | "result";
  action?: ComponentChildren;
  children: ComponentChildren;
}

function Side({ name, note, look, action, children }: SideProps): VNode {
  return (
    <div class={`side ${look}`}>
      <div class="side-head">
        <strong>{name}</strong>
        <span class="muted grow clip">{note}</span>
        {action}
      </div>
      {children}
    </div>
  );
}

function Lines({ text, path, facing }: { text: string; path: string; facing?: string }): VNode {
  const lines = useMemo(() => text.split("\n"), [text]);
  if (text === "") return <p class="remark">No lines.</p>;
  return (
    <>
      <Code text={lines.slice(0, MOST_LINES).join("\n")} language={languageOf(path)} facing={facing} />
      {lines.length > MOST_LINES && <p class="remark">And {plural(lines.length - MOST_LINES, "more line")}.</p>}
    </>
  );
}

interface RegionsProps {
  file: ConflictFile;
  base: string | null;
  decide(decision: { region: number; take?: "merged" | "yours" | "theirs"; skip?: boolean }): void;
}

/** Each place where the two sides clash, with the lines that lead up to it. */
export function Regions({ file: { path, regions, merged }, base, decide }: RegionsProps): VNode {
  const lines = useMemo(() => merged?.split("\n") ?? [], [merged]);
  return (
    <>
      {regions.map(({ number: region, line, yours, theirs, base: before, suggestion, chosen }) => {
        const leadIn = lines
          .slice(Math.max(0, line - 1 - CONTEXT_LINES), line - 1)
          .join("\n")
          .replace(/^\s*\n/, "");
        return (
          <fieldset key={region} class={`region ${chosen === null ? "undecided" : ""}`} aria-label={`Region ${region}`}>
            <div class="region-head">
              <strong class="grow">
                Region {region} of {regions.length}
              </strong>
              {chosen !== null ? (
                <>
                  <Badge tone="green" icon={Check}>
                    Resolved
                  </Badge>
                  <Button onClick={() => decide({ region, skip: true })}>Change</Button>
                </>
              ) : (
                suggestion && (
                  <Button
                    tone={suggestion.confident ? "primary" : undefined}
                    icon={WandSparkles}
                    onClick={() => decide({ region, take: "merged" })}
                  >
                    {capitalise(suggestion.title)}
                  </Button>
                )
              )}
            </div>
            {leadIn.trim() && !/^>{7}/m.test(leadIn) && <Lines text={leadIn} path={path} />}
            {chosen !== null ? (
              <Side name="Result" look="result">
                <Lines text={chosen} path={path} />
              </Side>
            ) : (
              <div class="sides">
                <Side
                  name="Yours"
                  note="this session"
                  look="yours"
                  action={<Button onClick={() => decide({ region, take: "yours" })}>Keep these lines</Button>}
                >
                  <Lines text={yours} path={path} facing={theirs} />
                </Side>
                <Side
                  name="Theirs"
                  note={base ?? "the base"}
                  look="theirs"
                  action={<Button onClick={() => decide({ region, take: "theirs" })}>Take these lines</Button>}
                >
                  <Lines text={theirs} path={path} facing={yours} />
                </Side>
              </div>
            )}
            {chosen === null && before !== "" && (
              <details>
                <summary>Before either change</summary>
                <Lines text={before} path={path} />
              </details>
            )}
          </fieldset>
        );
      })}
    </>
  );
}

function Version({ version }: { version: ConflictFile["yours"] }): VNode {
  if (!version) return <p class="remark">There is no such file on this side.</p>;
  const { path, type, size, text } = version;
  if (text === null) return <p class="remark">A binary or very large file of {formatBytes(size)}.</p>;
  if (type === "symlink" || type === "submodule")
    return <p class="remark">{type === "symlink" ? `A symlink to ${visible(text)}` : `A submodule at ${text}`}</p>;
  return <Lines text={text} path={path} />;
}

/** Both whole versions of the file, and the result of the decision. */
export function Versions({ file, base }: { file: ConflictFile; base: string | null }): VNode {
  const { path, yours, theirs, decision } = file;
  const result =
    decision === "yours" || decision === "theirs"
      ? null
      : (file.result ?? (file.byLine && file.regions.length === 0 ? file.merged : null));
  const named = (side: ConflictFile["yours"], origin: string): string =>
    side && [yours, theirs].some((other) => other && other.path !== path)
      ? `${origin}, as ${visible(side.path)}`
      : origin;
  const chosen = (side: string): VNode | false =>
    decision === side && (
      <Badge tone="green" icon={Check}>
        Chosen
      </Badge>
    );
  return (
    <div class="region">
      {result !== null && (
        <Side name="Result" look="result">
          <Lines text={result} path={path} />
        </Side>
      )}
      <div class="sides">
        <Side name="Yours" note={named(yours, "this session")} look="yours" action={chosen("yours")}>
          <Version version={yours} />
        </Side>
        <Side name="Theirs" note={named(theirs, base ?? "the base")} look="theirs" action={chosen("theirs")}>
          <Version version={theirs} />
        </Side>
      </div>
    </div>
  );
}
