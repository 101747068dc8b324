import { type Lines, type Terminal, textOf } from "./terminal.ts";
import { inertCopy } from "./text.ts";

const NOT_FOUND = 127;

/** Prints like `terminal.print`, but sends text that is longer than the screen through the person's pager. */
export function paged<Result>(terminal: Terminal, result: Result, render: (result: Result) => Lines): void {
  const { WAYMARK_PAGER, PAGER, LESS = "FRX" } = process.env;
  const pager = WAYMARK_PAGER ?? PAGER ?? "less";
  const wanted = !terminal.json && pager !== "" && terminal.interactive && process.stdout.isTTY;
  const text = wanted ? textOf(render(inertCopy(result))) : "";
  if (wanted && text.split("\n").length > process.stdout.rows) {
    // Ignore Ctrl-C here, because the pager handles it.
    process.on("SIGINT", () => {});
    const { status } = process.getBuiltinModule("node:child_process").spawnSync(pager, {
      shell: true,
      input: text,
      stdio: ["pipe", "inherit", "ignore"],
      env: { ...process.env, LESS },
    });
    if (status !== NOT_FOUND) return;
  }
  terminal.print(result, render);
}
