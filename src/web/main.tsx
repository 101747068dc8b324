import { render } from "preact";
import { followEvents } from "./client/events.ts";
import { signIn } from "./client/sign-in.ts";
import { App } from "./shell/app.tsx";
import { applyTheme } from "./shell/theme.ts";
import "./styles/app.css";

applyTheme();
// A new link, pasted into a tab that is open already, changes only the fragment.
addEventListener("hashchange", () => location.hash.startsWith("#code=") && location.reload());
void signIn()
  .then(followEvents)
  .then(() => render(<App />, document.body));
