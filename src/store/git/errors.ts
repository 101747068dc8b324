import { WaymarkError } from "../../domain/errors.ts";
import { errorOutput } from "../../git/repository/remote.ts";
import { TransientError } from "../contract/backend.ts";
import { STORE_REF } from "./layout.ts";

/** A push that found the ref moved, or locked by another push. */
export class RaceError extends WaymarkError {}

const KEPT = "nothing is lost: what was not sent stays on this device";
const ELSEWHERE = "move the space with `waymark init --store URL`";
const LOGIN = "check that `git ls-remote` and `git push` work for it in this shell without asking, then `waymark sync`";

interface Cause {
  pattern: RegExp;
  Kind?: typeof WaymarkError;
  code: string;
  problem: string;
  hint: string;
}

/** Git has one exit status for every failure, so its words and the host's tell them apart. The first match counts. */
const CAUSES: Cause[] = [
  {
    pattern: /rate.?limit|too many (requests|pushes)|(error:|HTTP) 429|slow down|throttl/i,
    code: "store-rate-limited",
    problem: "is limiting the rate of requests",
    hint: `wait, and Waymark tries again by itself; ${KEPT}`,
  },
  {
    pattern: /(error:|HTTP) (413|507)|too (large|big)|exceed|size limit|quota|no space left|large files/i,
    code: "store-over-limit",
    problem: "refused the size of the data",
    hint: `raise the host's limit, run \`waymark gc\`, or ${ELSEWHERE}; ${KEPT}`,
  },
  {
    pattern: /could not read (Username|Password)|unable to get password|terminal prompts disabled/i,
    code: "store-no-credentials",
    problem: "wants credentials, and git has none for it",
    hint: LOGIN,
  },
  {
    pattern: /Host key verification failed|certificate|SSL: /i,
    code: "store-unreachable",
    problem: "is not trusted by ssh or git",
    hint: "run `git ls-remote` for it once to accept its key, or name its CA in git's http.sslCAInfo",
  },
  {
    pattern: /hash algorithm|mismatched algorithms|object format/i,
    code: "store-refused",
    problem: "does not use SHA-1 ids",
    hint: "give a repository that was made without --object-format=sha256",
  },
  {
    pattern:
      /\(stale info\)|cannot lock ref.*(but expected|exists|unable to resolve)|incorrect old value|already exists\)/i,
    Kind: RaceError,
    code: "store-refused",
    problem: `would not let this device move ${STORE_REF}`,
    hint: `try again; if nobody else is pushing, the host hides that ref from pushes or has a stale lock on it; ${KEPT}`,
  },
  {
    pattern: /\[remote rejected\]/,
    code: "store-refused",
    problem: `refused a push to ${STORE_REF}`,
    hint: `let this user create and force-push refs under refs/waymark/, or ${ELSEWHERE}; ${KEPT}`,
  },
  {
    pattern: /Authentication failed|Permission.* denied|(error:|HTTP) 40[13]|access denied|not allowed|read.only/i,
    code: "store-denied",
    problem: "denied access",
    hint: LOGIN,
  },
  {
    pattern: /does not appear to be a git repository|repository.* not found|could not be found|(error:|HTTP) 404/i,
    code: "store-missing",
    problem: "does not exist, or is hidden from this user",
    hint: "check the address, or create an empty private repository there: Waymark does not",
  },
  {
    pattern:
      /resolve (host|proxy)|connect|timed out|unreachable|unable to access|hung up|early EOF|RPC failed|no answer/i,
    Kind: TransientError,
    code: "store-unreachable",
    problem: "cannot be reached",
    hint: "check the network and the address, then try again",
  },
];

const PROGRESS =
  /^(remote: )?((Enumerating|Counting|Compressing|Writing|Receiving|Resolving|Unpacking) \w+:|Total \d|Delta compression)/;
const NOISE =
  /^(To |From |Done$|hint: |error: failed to push some refs|warning: filtering not|Warning: Permanently added)/;

/** Explains a failure of git by what it printed. The host is not trusted, so only printable ASCII is passed on. */
export function explainGitError(output: string, address: string): WaymarkError {
  const lines = output.split(/[\r\n]+/).filter((line) => !PROGRESS.test(line) && !NOISE.test(line));
  const said = lines.join("\n").replace(/^!\t\S+\t/gm, "");
  // A repository's own name must not pass for a cause.
  const words = said.replace(/\w+:\/\/\S+|'[^' ]*'/g, "");
  const cause = CAUSES.find(({ pattern }) => pattern.test(words));
  const { Kind = WaymarkError, code = "store-failed", problem = "failed", hint = LOGIN } = cause ?? {};
  const quoted = errorOutput(said)
    .replace(/[^!-~]+/g, " ")
    .slice(-400);
  return new Kind(code, `the store ${address} ${problem} (${quoted})`, hint);
}
