import { basename, dirname } from "node:path";
import type { Remote } from "../repository/repository.ts";
import { webAddress } from "./forge.ts";

/** Spells a git URL so that the SSH and HTTPS forms of one repository agree. A folder's address is its path. */
export function addressOf(url: string): string {
  const hosted = url.startsWith("/") ? null : webAddress(url);
  if (hosted) return hosted.replace(/^\w+:\/\//, "");
  const path = url.replace(/^file:\/\//, "").replace(/\/+$/, "");
  return basename(path) === ".git" ? dirname(path) : path;
}

/** Whether `url` is the remote's address, however each is spelled. */
export const isRemoteAt = ({ spellings }: Remote, url: string | null): boolean =>
  url !== null && spellings.some((spelling) => addressOf(spelling) === addressOf(url));
