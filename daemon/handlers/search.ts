import type { searchOperations } from "../../src/api/operations/search.ts";
import { search } from "../../src/session/search/search.ts";
import type { HandlerGroup } from "./handler-group.ts";

export const searchHandlers: HandlerGroup<typeof searchOperations> = ({ indexer }) => ({
  search: (device, request, call) => search(device, indexer, request, call),
});
