import { short } from "../text/short-id.ts";
import { WaymarkError } from "./errors.ts";

const SHOWN = 5;

/**
 * Finds the candidate whose id is `text`, else whose name is, else whose id starts with it. Undefined if there is none.
 * It throws if several match, and `tell` then describes each one in the hint.
 */
export function pick<Candidate extends { id: string; name?: string }>(
  what: string,
  text: string,
  candidates: Candidate[],
  tell?: (one: Candidate) => string,
): Candidate | undefined {
  const id = text.toLowerCase();
  const tests = [
    (one: Candidate) => one.id === id,
    (one: Candidate) => one.name === text,
    (one: Candidate) => id !== "" && one.id.startsWith(id),
  ];
  const matches = tests.map((test) => candidates.filter(test)).find((found) => found.length > 0) ?? [];
  if (matches.length <= 1) return matches[0];
  const ids = matches.slice(0, SHOWN).map((one) => short(one.id) + (tell ? ` (${tell(one)})` : ""));
  throw new WaymarkError(
    `ambiguous-${what}`,
    `"${text}" fits more than one ${what}`,
    `use more of its id: ${ids.join(", ")}${matches.length > SHOWN ? ", …" : ""}`,
  );
}
