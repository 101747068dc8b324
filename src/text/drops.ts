import { short } from "./short-id.ts";

/** Says whose some checkpoints are: "by ann", or "by ann (2) and bob (1)". */
export function whoseWork(shares: { author: string; checkpoints: number }[]): string {
  const [only] = shares;
  if (only && shares.length === 1) return `by ${only.author}`;
  return `by ${new Intl.ListFormat("en-GB").format(shares.map(({ author, checkpoints }) => `${author} (${checkpoints})`))}`;
}

/** Counts the items of each author, in the order in which the authors first appear. */
export function byAuthor(items: { author: string }[]): { author: string; checkpoints: number }[] {
  const counts = new Map<string, number>();
  for (const { author } of items) counts.set(author, (counts.get(author) ?? 0) + 1);
  return [...counts].map(([author, checkpoints]) => ({ author, checkpoints }));
}

interface DroppedPosition {
  checkpoint: string;
  title: string;
  author: string;
  device: string;
  expired: boolean;
  movedOn: boolean;
}

/** Tells someone who dropped their position, and how to get it back. */
export function describeDrop(dropped: DroppedPosition): [what: string, wayBack: string] {
  const { checkpoint, title, author, device, expired, movedOn } = dropped;
  const id = short(checkpoint);
  const why = expired ? ", as its retention period had ended" : "";
  return [
    `${author} on ${device} dropped ${id} "${title}", where this workspace was${why}`,
    movedOn
      ? `\`waymark undrop ${id}\` brings it back`
      : `your files are untouched and now count as unsaved, and \`waymark undrop ${id}\` brings it back`,
  ];
}
