import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { DIST } from "../support/world.ts";

/** The SDK's client for a device, as from a shell that has these variables too. */
export async function from(device, cwd, variables = {}, options = {}) {
  const { connect } = await import(join(DIST, "sdk.js"));
  return connect({ cwd, env: { ...device.env, ...variables }, ...options });
}

export const keys = (id) => ({ AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: `secret-of-${id}` });

/** Waits until background sync has sent all that was saved. `status` itself sends nothing. */
export const synced = (api) => expect.poll(() => api.status()).toMatchObject({ unsynced: 0, sync: { problems: [] } });

/** The files in a folder that hold `text` as it is. */
export const filesHolding = (folder, text) =>
  readdirSync(folder, { recursive: true }).filter((name) => {
    const path = join(folder, name);
    return statSync(path, { throwIfNoEntry: false })?.isFile() && readFileSync(path).includes(text);
  });
