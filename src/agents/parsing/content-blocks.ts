// The content blocks of a message, as Claude Code and pi store them. Each adds its own fields for tool calls.
import * as z from "zod";
import { blocksOf, joined, Text } from "./entries.ts";

const ContentBlock = z.object({ type: z.string(), text: Text, thinking: Text, id: Text, name: Text });
type ContentBlock = z.infer<typeof ContentBlock>;

/** The schema of a message's content, whose blocks may also have `fields`. */
export const contentWith = <Fields extends z.ZodRawShape>(fields: Fields) => blocksOf(ContentBlock.extend(fields));

export const textIn = (blocks: readonly ContentBlock[]): string => joined(blocks.map(({ text }) => text));
export const thinkingIn = (blocks: readonly ContentBlock[]): string => joined(blocks.map(({ thinking }) => thinking));
