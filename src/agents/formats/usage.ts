// Reads a message's token counts under the names that each provider gives them.
import type { Tokens } from "../contract/conversation.ts";
import { isFields } from "../parsing/records.ts";
import { countOf } from "../parsing/values.ts";
import { LooseFields, quoted } from "./fields.ts";

const INPUT = ["input", "inputtokens", "prompttokens", "prompttokencount", "prompt", "in", "promptevalcount"];
const OUTPUT = ["output", "outputtokens", "completiontokens", "candidatestokencount", "completion", "out", "evalcount"];
const DETAILS = ["prompttokensdetails", "inputtokensdetails", "inputtokendetails"];
/** The plain form and Anthropic count these beside the input. */
const READ_BESIDE = ["cacheread", "cachereadinputtokens", "cachereadtokens"];
const WRITE_BESIDE = ["cachewrite", "cachecreationinputtokens", "cachewriteinputtokens", "cachewritetokens"];
/** The others count these, and whatever is in the details, as part of the input. */
const READ_WITHIN = ["cachedcontenttokencount", "cachedinputtokens", "cachedtokens", "cached"];

/** The names by which a message itself may give its counts. */
export const COUNT_FIELDS = [...INPUT, ...OUTPUT].filter((name) => /tokens?(count)?$|evalcount$/.test(name));

/** Returns the counts in `usage`, and tells `report` of each that cannot be read. */
export function tokensIn(usage: unknown, report: (reason: string) => void): Tokens | null {
  const fields = new LooseFields(usage);
  const details = fields.inner(...DETAILS);
  let isKnown = isFields(usage) && fields.names.length === 0;
  const count = (holder: LooseFields, names: readonly string[]): number => {
    const written = holder.first(...names);
    if (written === undefined) return 0;
    isKnown = true;
    const read = countOf(written);
    if (read === null && written !== "") report(`the token count ${quoted(written)}`);
    return read ?? 0;
  };
  const readWithin = count(details, [...READ_WITHIN, ...READ_BESIDE]) || count(fields, READ_WITHIN);
  const writeWithin = count(details, ["cachecreation", ...WRITE_BESIDE]);
  const tokens = {
    input: Math.max(0, count(fields, INPUT) - readWithin - writeWithin),
    output: count(fields, OUTPUT) + count(fields, ["thoughtstokencount", "thoughts"]),
    cacheRead: readWithin || count(fields, READ_BESIDE),
    cacheWrite: writeWithin || count(fields, WRITE_BESIDE),
  };
  if (!isKnown) report(`the tokens ${quoted(usage)}, which are not split into input and output`);
  return isKnown ? tokens : null;
}
