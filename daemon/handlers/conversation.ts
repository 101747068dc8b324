import type { conversationOperations } from "../../src/api/operations/conversation.ts";
import type { Feature } from "../host.ts";

export const conversationFeature: Feature<typeof conversationOperations> = () => ({});
