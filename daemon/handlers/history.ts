import type { historyOperations } from "../../src/api/operations/history.ts";
import { diff } from "../../src/session/diff.ts";
import { edit } from "../../src/session/edit.ts";
import { log } from "../../src/session/log.ts";
import { show } from "../../src/session/show.ts";
import type { Feature } from "../host.ts";

export const historyFeature: Feature<typeof historyOperations> = () => ({ log, show, diff, edit });
