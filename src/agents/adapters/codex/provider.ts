// Codex's screen refuses a transcript whose header names no model provider, or one that this device lacks.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse, TomlError } from "smol-toml";
import * as z from "zod";
import { decodeText } from "../../../text/text-file.ts";
import { ifReadable } from "../../files/folders.ts";
import { firstInFile } from "../../files/jsonl.ts";
import { maybe, Text } from "../../parsing/entries.ts";
import { Meta } from "./forks.ts";

const Choice = z.object({ model_provider: Text });
const Config = Choice.extend({ profile: Text, profiles: maybe(z.record(z.string(), maybe(Choice))) });

function configAt(path: string): z.infer<typeof Config> {
  const bytes = ifReadable(() => readFileSync(path));
  try {
    return Config.parse(bytes ? parse(decodeText(bytes), { integersAsBigInt: "asNeeded" }) : {});
  } catch (error) {
    // Codex itself tells the user what is wrong with the file.
    if (error instanceof TomlError) return Config.parse({});
    throw error;
  }
}

/** The provider that a new conversation on this device would get. */
export function providerIn(home: string): string {
  const { model_provider, profile, profiles } = configAt(join(home, "config.toml"));
  return (profile === undefined ? undefined : profiles?.[profile]?.model_provider) ?? model_provider ?? "openai";
}

export function withProvider(record: unknown, provider: string): unknown {
  const meta = Meta.safeParse(record).data;
  return meta ? { ...meta, payload: { ...meta.payload, model_provider: provider } } : record;
}

export function providerOf(transcript: string): unknown {
  return ifReadable(() => firstInFile(transcript, (record) => Meta.safeParse(record).data ?? null))?.payload
    .model_provider;
}
