import { State } from "../browser/state.ts";

/** Whether this page can reach the daemon. */
export const connection = new State<"online" | "offline" | "signed-out" | "link-used">("online");

// The token is in local storage, which belongs to one port. A cookie would be sent to every port.
export const token = (): string => localStorage.getItem("token") ?? "";

/** Where `waymark ui` was run. */
export const startingDirectory = (): string => localStorage.getItem("cwd") ?? "/";

/** Exchanges the link's code, if there is one, and takes it out of the address bar and the history. */
export async function signIn(): Promise<void> {
  const code = new URLSearchParams(location.hash.slice(1)).get("code");
  if (code === null) return;
  history.replaceState(null, "", location.pathname + location.search);
  const ask = (path: string, secret: string): Promise<Response> =>
    fetch(path, { method: "POST", headers: { authorization: `Bearer ${secret}` } });
  try {
    const response = await ask("/sign-in", code);
    if (response.ok) {
      const signedIn: { token: string; cwd: string } = await response.json();
      localStorage.setItem("token", signedIn.token);
      localStorage.setItem("cwd", signedIn.cwd);
    } else if (!(await ask("/v1/ping", token())).ok) connection.set("link-used");
  } catch {
    connection.set("offline");
  }
}
