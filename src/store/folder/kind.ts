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

/** `host:path`, a URL with a mistyped or missing scheme, or the name of a git repository. */
const LIKE_A_REMOTE = /^[^/]*:|^[\w-]+(\.[\w-]+)*\.(com|org|net|io|dev)\/|^[^/]+@[^/]+\.[a-z]+\/|\.git\/*$/i;

/** Returns the path of a folder that is given with no scheme. A mistyped remote must not become a folder on this disk. */
function plainPath(url: string, cwd: string): string {
  if (!LIKE_A_REMOTE.test(url)) return resolve(cwd, url);
  throw badUrl(
    "the store's address looks like a URL or a git remote, so it is not taken for a folder",
    "write a git repository as user@host:path, git+ssh://host/path, git+https://host/path or git+file:///path, a bucket as s3://bucket/prefix, and a folder of such a name as file:///path",
  );
}

/** A directory on this machine, which may be a network share or a folder that another tool syncs. */
export const folderKind: StoreKind<z.infer<typeof FolderLocation>> = {
  name: "folder",
  schema: FolderLocation,
  parse({ url, scheme, cwd }) {
    if (scheme === undefined) return { kind: "folder", path: plainPath(url, cwd) };
    return scheme === "file" ? { kind: "folder", path: resolve(pathOf(url)) } : null;
  },
  describe: ({ path }) => path,
  connect: ({ path }, { mayCreate }) => folderBackend(path, mayCreate),
  exclusion: "link",
  isFreeToPoll: true,
  directory: ({ path }) => path,
};
