import { render } from "preact";
import type { PageData } from "../../api/operations.ts";
import { State } from "../browser/state.ts";
import { answerFrom } from "../client/queries.ts";
import { answerer } from "./answers.ts";
import { Gate } from "./gate.tsx";
import { Reader } from "./reader.tsx";
import "../styles/app.css";
import "./page.css";

const given = new State<{ phrase: string } | null>(null);

/** Takes a phrase out of the address bar and the tab's history. A fragment that starts with a slash is a route. */
function takePhrase(): void {
  const fragment = location.hash.slice(1);
  if (fragment === "" || fragment.startsWith("/")) return;
  history.replaceState(null, "", location.href.slice(0, -location.hash.length));
  // Unlike `decodeURIComponent`, this accepts a link that was cut inside an escape, or encoded twice.
  const decode = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
  given.set({ phrase: fragment.replace(/%(?:25)*([0-9a-f]{2})/gi, decode) });
}

function show(data: PageData): void {
  given.set(null);
  answerFrom(answerer(data));
  render(<Reader data={data} />, document.body);
}

takePhrase();
addEventListener("hashchange", takePhrase);
// The payload follows this script in the document.
addEventListener("DOMContentLoaded", () => {
  document.getElementById("unstarted")?.remove();
  // Preact takes over the body's elements, so the style sheet and the payload move out of it.
  document.head.append(...document.querySelectorAll("body > :is(style, script)"));
  render(<Gate given={given} onOpen={show} />, document.body);
});
