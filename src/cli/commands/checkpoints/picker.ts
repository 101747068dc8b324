import { WaymarkError } from "../../../domain/errors.ts";
import { short } from "../../../text/short-id.ts";
import { type Terminal, usage } from "../../terminal/terminal.ts";
import { ago, dim, inertCopy } from "../../terminal/text.ts";
import { entryLine } from "../../views/graph.ts";

/** Lets a person choose from a list, narrowing it by typing. The labels must be inert. */
async function choose(message: string, options: { value: string; label: string }[]): Promise<string> {
  const { autocomplete, isCancel } = await import("@clack/prompts");
  const chosen = await autocomplete({ message, options, maxItems: 12, output: process.stderr });
  if (isCancel(chosen) || chosen === undefined)
    throw new WaymarkError("cancelled", "nothing was chosen", "run it again, or name what you want");
  return chosen;
}

export async function pickPoint(terminal: Terminal): Promise<string> {
  if (!terminal.interactive) throw usage("a point to restore is missing", "name one from `waymark log`, such as `@~1`");
  const entries = inertCopy(await terminal.call("log", {})).reverse();
  return choose("Restore which point?", [
    ...entries.map((entry) => ({ value: entry.id, label: entryLine(entry) })),
    { value: "base", label: "base" },
  ]);
}

export async function pickSession(terminal: Terminal): Promise<string> {
  if (!terminal.interactive) throw usage("a session to open is missing", "name one from `waymark sessions`");
  const sessions = inertCopy(await terminal.call("sessions", {}));
  if (sessions.length === 0)
    throw new WaymarkError(
      "unknown-session",
      "this device has no session to open",
      "run `waymark save`, or `waymark join CODE`",
    );
  const label = ({ id, name, project, space, author, updated }: (typeof sessions)[number]): string =>
    `${name}  ${dim(`${short(id)}, ${project}, ${space}, ${author}, ${ago(updated)}`)}`;
  return choose(
    "Open which session?",
    sessions.map((session) => ({ value: session.id, label: label(session) })),
  );
}

/** Offers the sessions to continue. The user's own come first, and a teammate's say whose they are. Null if none. */
export async function pickWork(terminal: Terminal, message: string): Promise<string | null> {
  const work = inertCopy(await terminal.call("recentWork", {}));
  if (work.length === 0) return null;
  const label = ({ name, project, own, author, device, title, time }: (typeof work)[number]): string =>
    `${project}: ${name}  ${dim([own ? device : `${author}'s work`, ago(time), title.slice(0, 40)].filter(Boolean).join(", "))}`;
  return choose(
    message,
    work.map((one) => ({ value: one.session, label: label(one) })),
  );
}
