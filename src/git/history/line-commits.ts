import { Oid } from "../../domain/ids.ts";
import type { Repository } from "../repository/repository.ts";

/** Where a line stood in the commit that last changed it. */
export interface LineOrigin {
  commit: Oid;
  /** Undefined for a name that git quotes. */
  path: string | undefined;
  line: number;
}

/** Runs `git blame` on `text` as the file at `path`. Lines that no commit has are left out, and numbers start at 1. */
export async function commitsOfLines(
  { git }: Repository,
  path: string,
  text: string,
): Promise<Map<number, LineOrigin>> {
  const args = [
    "-c",
    "core.quotePath=false",
    "blame",
    "--line-porcelain",
    "-w",
    "--no-textconv",
    "--contents",
    "-",
    "--",
    path,
  ];
  const listing = (await git.ask(args, { input: text })) ?? "";
  const origins = new Map<number, LineOrigin>();
  for (const [, commit = "", before, now, name] of listing.matchAll(
    /^(\w{40,}) (\d+) (\d+).*\n(?:[^\t].*\n)*?filename (.*)\n\t/gm,
  ))
    if (!/^0+$/.test(commit))
      origins.set(Number(now), {
        commit: Oid.parse(commit),
        path: name?.startsWith('"') ? undefined : name,
        line: Number(before),
      });
  return origins;
}
