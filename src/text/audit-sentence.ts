// Says what an audit event did, for the command line, the API and the web app.

/** What the sentence reads of an event. */
interface Event {
  action: string;
  from: string | null;
  to: string | null;
  turns?: number;
  unsaved?: boolean;
  undone?: string;
}

export type End = "from" | "to";

/** A run of words, or one end of the event, which each reader names in its own way. */
export type Part = string | { end: End };

const [FROM, TO] = [{ end: "from" }, { end: "to" }] as const;

const UNDONE = new Map([
  ["restore", "a restore"],
  ["rewind", "a rewind"],
  ["merge", "a merge"],
  ["open", "an open"],
  ["resume", "the resumption of a run"],
]);

/** Returns the sentence that follows the author's name. */
export function auditSentence({ action, from, to, turns, unsaved, undone }: Event): Part[] {
  const moved = from !== to;
  const target = unsaved ? ["unsaved work on top of ", TO] : [TO];
  const origin = moved ? [", from ", FROM] : [];
  const amount = turns ? `${turns} ${turns === 1 ? "turn" : "turns"}` : null;
  const by = amount ? ` by ${amount}` : "";
  switch (action) {
    case "restore":
      return moved || unsaved ? ["restored ", ...target, ...origin] : ["restored ", TO, " as it was saved"];
    case "restore-files":
      return ["restored the files of ", ...target, ...origin];
    case "restore-paths":
      return ["restored some files of ", ...target];
    case "restore-conversation":
      return ["restored the conversation of ", ...target];
    case "rewind":
      if (amount) return [`rewound ${amount}, to `, ...target, ...origin];
      return moved || unsaved ? ["rewound to ", ...target, ...origin] : ["rewound work that came after ", TO];
    case "rewind-files":
      return [`rewound the files${by}, to `, ...target, ...origin];
    case "rewind-conversation":
      return [`rewound the conversation${by}, and kept the files at `, TO];
    case "resume":
      return ["resumed a run with the files of ", ...target, ...origin];
    case "undo":
      if (undone === "drop") return ["brought back ", TO, ", which had been dropped"];
      return [`undid ${UNDONE.get(undone ?? "") ?? "a step"}, back to `, ...target, ...origin];
    case "continue":
      return moved ? ["continued at ", TO, ", in place of ", FROM] : ["continued at ", TO];
    case "drop":
      return ["dropped ", FROM];
    case "expire":
      return ["dropped ", FROM, ", as its retention period had ended"];
    case "collect":
      return ["freed the stored files of ", FROM];
    case "update":
      return ["began an update from the base"];
    case "anchor":
      return ["chose another anchor"];
    case "merge":
      return ["merged ", FROM, " into ", TO];
    case "fork":
      return ["forked a session from ", FROM];
    case "publish":
      return ["published ", TO];
    default:
      return [`${action}: `, TO, ...origin];
  }
}
