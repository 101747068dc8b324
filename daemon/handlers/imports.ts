import type { importsOperations } from "../../src/api/operations/imports.ts";
import { importConversations } from "../../src/session/imports/import.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const importsHandlers: HandlerGroup<typeof importsOperations> = () => ({ importConversations });
