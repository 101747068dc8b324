import { isAbsolute, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import * as z from "zod";
import type { StoreKind } from "../contract/kind.ts";
import { badUrl } from "../contract/kind.ts";
import { folderBackend } from "./backend.ts";

const FolderLocation = z.object({ kind: z.literal("folder"), path: z.string().refine(isAbsolute) });

function pathOf(url: string): string {
  try {
    return fileURLToPath(url);
  } catch {
    throw badUrl("the file:// URL does not name a folder on this machine");
  }
}

/** A directory on this machine, which may be a network share or a folder that another tool syncs. */
export const folderKind: StoreKind<z.infer<typeof FolderLocation>> = {
  name: "folder",
  schema: FolderLocation,
  parse({ url, scheme, cwd }) {
    if (scheme === undefined) return { kind: "folder", path: resolve(cwd, url) };
    return scheme === "file" ? { kind: "folder", path: resolve(pathOf(url)) } : null;
  },
  describe: ({ path }) => path,
  connect: ({ path }, { mayCreate }) => folderBackend(path, mayCreate),
  exclusion: "link",
  isFreeToPoll: true,
  directory: ({ path }) => path,
};
