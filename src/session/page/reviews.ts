import type { Output, Request } from "../../api/operations.ts";
import type { CheckpointId } from "../../domain/ids.ts";
import { toRepoPath } from "../../git/objects/path.ts";
import type { Call } from "../../runtime/call.ts";
import { type Landing, type Locator, type Point, pointAsSaved, pointAt, type View } from "../core/points.ts";
import { pushedAnchor } from "../following/published.ts";
import { review } from "../review/review.ts";
import type { Cleaner } from "./cleaner.ts";
import type { Budget } from "./pool.ts";
import type { TouchedFiles } from "./touched-files.ts";

type Review = Output<"review">;

/** Stands for a review's gaps, whose causes name the author's store or remote. */
const GAP = "a part of this session could not be read when the page was made";

/** Lists the revisions that a review may show: each checkpoint as it was saved, and as it was pushed. */
function reviewedPoints(view: View): Point[] {
  const { timeline } = view.session;
  const published = timeline.facts("publish").filter(({ checkpoint }) => timeline.surviving(checkpoint) === checkpoint);
  return [
    ...timeline.checkpoints().map(({ id }) => pointAsSaved(view, pointAt(view, id))),
    ...published.map((fact) => pointAt(view, fact.checkpoint, pushedAnchor(timeline, fact))),
  ];
}

function forPage(whole: Review, touched: TouchedFiles, cleaner: Cleaner): Review {
  const isShown = ({ path, from }: Pick<Review["files"][number], "path" | "from">): boolean =>
    [path, from ?? path].every((one) => touched.isShown(toRepoPath(one)));
  const { files, steps, conversations, gaps, ...words } = whole;
  return {
    ...cleaner.value(words),
    conversations: conversations.map(({ id, agent, title }) => ({ id, agent, title: cleaner.text(title) })),
    files: files.filter(isShown),
    steps: steps.map(({ files: changed, ...step }) => ({ ...cleaner.value(step), files: changed.filter(isShown) })),
    gaps: gaps.length > 0 ? [GAP] : [],
  };
}

/**
 * Gathers the review that the page opens on: that of `landing`, or else the one that the web app lands on. Those of the
 * published and the `latest` checkpoint follow. A review of every checkpoint would repeat the story up to each one.
 */
export async function gatherReviews(
  view: View,
  { landing, latest }: { landing: Landing | undefined; latest: CheckpointId | undefined },
  { touched, cleaner, budget }: { touched: TouchedFiles; cleaner: Cleaner; budget: Budget },
  call: Call,
): Promise<Review[]> {
  const { device, id: session, timeline } = view.session;
  const start: Request<"review"> & Locator = { session, landing };
  const wholes = [await review(device, start, call)];
  for (const ref of [timeline.facts("publish").at(-1)?.checkpoint, latest])
    if (ref && timeline.surviving(ref) === ref && !wholes.some(({ checkpoint }) => checkpoint === ref))
      wholes.push(await review(device, { session, ref }, call));
  // This comes after the reviews, since they also have any checkpoint that was saved while the export ran.
  const landed = landing ? [pointAt(view, landing.checkpoint, landing.anchor)] : [];
  await touched.examine([...reviewedPoints(view), ...landed], call);
  const reviews = wholes.map((whole) => forPage(whole, touched, cleaner));
  budget.spend(Buffer.byteLength(JSON.stringify(reviews)));
  return reviews;
}
