import { FileWarning, LockKeyhole } from "lucide";
import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import type { PageData } from "../../api/operations.ts";
import { explain, type WaymarkError } from "../../domain/errors.ts";
import { type State, useValue } from "../browser/state.ts";
import { Button } from "../components/button.tsx";
import { Field } from "../components/fields.tsx";
import { Empty, Loading, Problem } from "../components/states.tsx";
import { openPayload, readPayload } from "./payload.ts";

function damageOf(): WaymarkError | null {
  try {
    readPayload();
    return null;
  } catch (error) {
    return explain(error);
  }
}

interface GateProps {
  /** The phrase that the address last brought. */
  given: State<{ phrase: string } | null>;
  onOpen(data: PageData): void;
}

/** Asks for the phrase, unless the address has brought it. */
export function Gate({ given, onOpen }: GateProps): VNode {
  const fromAddress = useValue(given);
  const [typed, setTyped] = useState("");
  const [isOpening, setOpening] = useState(fromAddress !== null);
  const [error, setError] = useState(useMemo(() => (fromAddress ? null : damageOf()), []));
  const form = useRef<HTMLFormElement>(null);
  const open = async (phrase: string): Promise<void> => {
    setOpening(true);
    try {
      onOpen(await openPayload(readPayload(), phrase));
    } catch (cause) {
      setError(explain(cause));
      setOpening(false);
    }
  };
  useLayoutEffect(() => void (fromAddress && open(fromAddress.phrase)), [fromAddress]);
  useEffect(() => {
    const field = form.current?.querySelector("input");
    // A browser may send what is typed to a spelling service.
    if (field) field.spellcheck = false;
    field?.focus();
  }, [isOpening]);
  return (
    <main class="gate">
      <h1 class="unseen">Waymark</h1>
      {isOpening ? (
        <Loading what="the session" />
      ) : error && error.code !== "bad-phrase" ? (
        <Empty icon={FileWarning} title="This page cannot be opened">
          <Problem error={error} />
        </Empty>
      ) : (
        <Empty icon={LockKeyhole} title="An encrypted session">
          <p>Enter the 24 words that came with this page. It opens in this browser, and sends nothing anywhere.</p>
          <form
            ref={form}
            onSubmit={(event) => {
              event.preventDefault();
              void open(typed);
            }}
          >
            <Field label="Phrase" value={typed} onInput={setTyped} />
            <Button submit tone="primary">
              Open
            </Button>
          </form>
          {error && <Problem error={error} />}
          <p>
            Whoever can change this page can change its code. Enter the phrase only if you trust where it came from.
          </p>
        </Empty>
      )}
    </main>
  );
}
