import type { Output } from "../../../api/operations.ts";
import { phraseLines } from "../../terminal/phrase.ts";
import type { Lines } from "../../terminal/terminal.ts";
import { bold, plural } from "../../terminal/text.ts";

type State = Output<"setupState">;
type Result = Output<"setup">;

const WHEN: Record<State["autosave"], string> = {
  turn: "After each turn of an agent in any git repository",
  exit: "When an agent exits in any git repository",
  off: "Only when you run `waymark save`",
};

const contentLines = (autosave: State["autosave"]): Lines => [
  `  ${WHEN[autosave]}: the files that git does not ignore,`,
  "  unpushed commits and the agent's conversation, all encrypted on this machine first.",
];

const personalOf = ({ spaces }: Pick<State, "spaces">) => spaces.find(({ personal }) => personal);

function teamLines({ spaces }: Pick<State, "spaces">): Lines {
  return spaces
    .filter(({ personal }) => !personal)
    .map(
      ({ readers, store }) => `  Projects that you share, or open a team session in, go to ${readers}, in ${store}.`,
    );
}

/** Says what leaves the machine and who can read it, for the personal space in `store` and for each team. */
export function privacyLines(state: Pick<State, "spaces" | "autosave">, store = personalOf(state)?.store): Lines {
  const teams = teamLines(state);
  if (!store && teams.length === 0) return ["Nothing leaves this machine, because it has no store."];
  const devices = personalOf(state)?.otherDevices ?? [];
  return [
    bold("What leaves this machine:"),
    contentLines(state.autosave),
    bold("Who can read it:"),
    store
      ? [
          `  Only your own devices${devices.length > 0 ? ` (this one, ${devices.join(", ")})` : ""}, and whoever has your recovery phrase.`,
          `  Whoever runs ${store} sees only sizes, counts and times.`,
        ]
      : "  Your personal space has no store, so projects that you share with no team stay on this machine.",
    teams,
  ];
}

/** As `privacyLines`, before a code has shown which space it is for. */
const joiningLines = (autosave: State["autosave"]): Lines => [
  bold("What leaves this machine:"),
  contentLines(autosave),
  bold("Who can read it:"),
  "  With a code for a personal space, every device of its owner: use only a code that you made yourself.",
  "  With a team's code, its members, and only for the projects that you then choose to share.",
];

/** Says what `setup` is about to do. */
export function planLines(
  state: State,
  { store, join, service }: { store?: string; join?: string; service: boolean },
): Lines {
  const personal = personalOf(state);
  const saved = personal && personal.store === null && personal.sessions > 0 && plural(personal.sessions, "session");
  const former = personal?.store && personal.store !== store ? `, moving it from ${personal.store}` : "";
  return [
    "",
    bold("This will:"),
    state.agents.length > 0 && `  add hooks and an MCP entry to ${state.agents.map(({ title }) => title).join(", ")}`,
    `  set autosave to "${state.autosave}"`,
    join !== undefined
      ? `  join the code's space${saved ? `, and if it is a personal one move the ${saved} saved here into it` : ""}`
      : store !== undefined &&
        `  keep your personal space in ${store}${saved ? `, with the ${saved} saved here` : former}`,
    service && "  start the daemon at login",
    join === undefined ? privacyLines(state, store) : joiningLines(state.autosave),
    "",
  ];
}

export const recoveryLines = (phrase: string): Lines => [
  "",
  "Write this recovery phrase down. It is shown only now, it opens the space for anyone who can also",
  "read the store, and with every device gone it is the only way back in.",
  "",
  phraseLines(phrase),
];

function otherMachineLine(result: Result): string {
  const personal = personalOf(result);
  if (!personal?.store) return "To carry on at another machine, run `waymark setup --store URL` here first.";
  if (personal.otherDevices.length > 0)
    return "`waymark continue`, in a clone, goes to your newest work from any machine.";
  const invite = result.spaces.length > 1 ? "waymark invite --space personal" : "waymark invite";
  return `To add a machine, run \`${invite}\` here, and there \`waymark setup --join CODE\` and \`waymark continue\`.`;
}

export function nextLines(result: Result): Lines {
  const { ok, agents, notices, spaces, project } = result;
  const team = spaces.find(({ personal }) => !personal);
  const steps = [
    !ok && "Mend what failed above, and run `waymark setup` again.",
    ...notices.map((notice) => `${notice}.`),
    agents.length > 0 && "Start your agent in any repository, as always; restart one that is running.",
    agents.length > 0 && "`waymark rewind` takes back a bad turn.",
    otherMachineLine(result),
    team && !project?.space && `To share a project, run \`waymark setup --space ${team.name}\` in it.`,
    "`waymark setup --remove` takes the hooks, autosave and the service out again.",
  ];
  return [bold("Next:"), steps.map((step) => step && `  ${step}`)];
}
