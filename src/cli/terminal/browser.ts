/** How long to wait for the opener to fail. The wait is limited because an opener that is the browser never exits. */
const OPENER_WAIT_MS = 1500;

function opener({ BROWSER, DISPLAY, WAYLAND_DISPLAY, WSL_DISTRO_NAME }: NodeJS.ProcessEnv): string | null {
  if (BROWSER) return BROWSER === "none" ? null : BROWSER;
  if (process.platform === "darwin") return "open";
  if (WSL_DISTRO_NAME) return "wslview";
  return DISPLAY || WAYLAND_DISPLAY ? "xdg-open" : null;
}

/** Opens `url` in the person's browser. Returns false if that fails or there is no browser, as over SSH. */
export function openInBrowser(url: string): Promise<boolean> {
  const program = opener(process.env);
  if (program === null) return Promise.resolve(false);
  const child = process
    .getBuiltinModule("node:child_process")
    .spawn(program, [url], { stdio: "ignore", detached: true });
  child.unref();
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, OPENER_WAIT_MS, true);
    const end = (opened: boolean): void => {
      clearTimeout(timer);
      resolve(opened);
    };
    child.on("error", () => end(false)).on("exit", (status) => end(status === 0));
  });
}
