// A hook has no terminal. When its work or the sync keeps failing, the agent shows a notice, once for each trouble.

import { explain } from "../../domain/errors.ts";
import type { Space } from "../core/space.ts";
import type { Workspace } from "../core/workspace.ts";
import { type HookFailure, type HookState, SYNC_TROUBLES, type Trouble } from "../sessions/hook-state.ts";

/** One failure may be a passing one, such as a file that changed while it was read. */
const FAILURES_BEFORE_NOTICE = 2;

const again = (known: Trouble | null | undefined): Trouble => ({
  count: (known?.count ?? 0) + 1,
  told: known?.told ?? [],
});

const isDue = ({ count, told }: Trouble, code: string): boolean =>
  count >= FAILURES_BEFORE_NOTICE && !told.includes(code);

/** Describes a hook's failure, which follows the one in `state`, if any. */
export function failureOf(state: HookState, workspace: Workspace | null, error: unknown, saving: boolean): HookFailure {
  const { code, message, hint } = explain(error);
  return { ...again(state.failure), code, message, hint, saving, position: workspace?.position ?? null };
}

/** Returns the notice of a failure if one is due, and marks it as told. */
export function failureNotice(failure: HookFailure | null): string | null {
  if (!failure || !isDue(failure, failure.code)) return null;
  failure.told.push(failure.code);
  const what = failure.saving ? "Waymark is not saving your turns" : "Waymark cannot keep your turns for rewinding";
  return `${what}: ${failure.message}. Next step: ${failure.hint}.`;
}

/** Counts a turn at which the space's sync is failing. Returns the notice if one is due, and marks it as told. */
export async function syncNotice({ device }: Workspace, { id, name, sync }: Space): Promise<string | null> {
  const table = device.table(SYNC_TROUBLES);
  const [known, [problem]] = [await table.get(id), sync.state.problems];
  if (!problem) {
    // A daemon that has just started knows of no problem yet, which does not show that it is over.
    if (known && sync.state.lastSynced !== null) await device.database.write([table.delete(id)]);
    return null;
  }
  if (known?.told.includes(problem.code)) return null;
  const trouble = again(known);
  const tells = isDue(trouble, problem.code);
  await device.database.write([table.put(id, tells ? { ...trouble, told: [...trouble.told, problem.code] } : trouble)]);
  if (!tells) return null;
  return `Waymark cannot sync "${name}", so new saves are only on this device: ${problem.message}. Next step: ${problem.hint}.`;
}
