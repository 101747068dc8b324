// opencode resumes with the model and the agent of a session's last prompt, and an agent is a set of permissions. So an
// import names this device's.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse as parseJsonc } from "jsonc-parser";
import * as z from "zod";
import { decodeText } from "../../../text/text-file.ts";
import type { Environment } from "../../contract/adapter.ts";
import { ifReadable } from "../../files/folders.ts";
import { parseJson } from "../../files/jsonl.ts";
import { Text } from "../../parsing/entries.ts";
import { reading } from "./database.ts";
import { configFolder, databaseOf } from "./paths.ts";

export const Model = z.object({ providerID: z.string(), modelID: z.string(), variant: Text.optional() });
type Model = z.infer<typeof Model>;

const Config = z.object({ model: Text, default_agent: Text }).partial().catch({});
const SessionModel = z.object({ providerID: z.string(), id: z.string() });

export interface OwnSettings {
  agent: string;
  /** The models that this device is set to use or has used, the most likely first. */
  models: Model[];
}

export function ownSettings(env: Environment, cwd: string): OwnSettings {
  const configs = [cwd, configFolder(env)]
    .flatMap((folder) => ["opencode.jsonc", "opencode.json"].map((name) => join(folder, name)))
    .concat(join(configFolder(env), "config.json"))
    .map((path) => Config.parse(parseJsonc(ifReadable(() => decodeText(readFileSync(path))) ?? "")));
  const configured = configs.flatMap(({ model = "" }) => {
    const [, providerID, modelID] = /^([^/{]+)\/(.+)$/.exec(model) ?? [];
    return providerID && modelID ? [{ providerID, modelID }] : [];
  });
  const used = (reading(databaseOf(env), (snapshot) => snapshot.models()) ?? []).flatMap((json) => {
    const { data } = SessionModel.safeParse(parseJson(json));
    return data ? [{ providerID: data.providerID, modelID: data.id }] : [];
  });
  return {
    agent: configs.find((config) => config.default_agent)?.default_agent ?? "build",
    models: [...configured, ...used],
  };
}
