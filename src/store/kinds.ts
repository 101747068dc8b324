import { folderKind } from "./folder/kind.ts";
import { gitKind } from "./git/kind.ts";
import { s3Kind } from "./s3/kind.ts";

/** Every kind of store. The first that can read an address takes it. */
export const STORE_KINDS = [s3Kind, gitKind, folderKind];
