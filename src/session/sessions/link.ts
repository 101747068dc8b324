import type { Request } from "../../api/operations.ts";
import { WaymarkError } from "../../domain/errors.ts";
import type { SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { Device } from "../core/device.ts";
import { withView } from "../core/points.ts";
import type { Session } from "../core/session.ts";
import { withoutSecrets } from "../core/wording.ts";

/** Normalises a URL, so that each page has one spelling, without credentials. Null for anything but an http(s) URL. */
export function canonicalUrl(text: string): string | null {
  if (!/^https?:\/\//i.test(text.trim()) || !URL.canParse(text)) return null;
  const { origin, pathname, search, hash } = new URL(text);
  // Drop the fragment, which names a place on the page, unless it looks like a route (`#/` or `#!/`).
  return `${origin}${pathname.replace(/\/+$/, "")}${search}${/^#!?\//.test(hash) ? hash : ""}`;
}

/** Ties a session to a URL, if one is given, and lists the URLs that lead to it. */
export function link(
  device: Device,
  request: Request<"link">,
  call: Call,
): Promise<{ session: SessionId; links: string[] }> {
  return withView(device, request, call, async ({ session }) => {
    if (request.url !== undefined) await addLink(session, request.url, call);
    return { session: session.id, links: await linksOf(session) };
  });
}

/** Lists only well-formed URLs: another device could have recorded any text, and front ends make links of these. */
export async function linksOf(session: Session): Promise<string[]> {
  const links = [...(await session.space.replica.catalogue()).links()];
  return links.filter(([url, id]) => id === session.id && canonicalUrl(url) === url).map(([url]) => url);
}

export async function addLink({ device, space, id }: Session, text: string, call: Call): Promise<void> {
  const given = canonicalUrl(text);
  const url = given && canonicalUrl(await withoutSecrets(device, call, "the URL", given));
  if (url === null)
    throw new WaymarkError("bad-url", `"${text}" is not a web address`, "give a whole URL that starts with https://");
  const catalogue = await space.replica.catalogue();
  const holder = catalogue.links().get(url);
  if (holder === id) return;
  if (holder) call.warn(`that URL led to the session "${catalogue.session(holder)?.name}" until now`);
  await space.replica.commit([{ document: "catalogue", facts: [{ type: "link", session: id, url }] }]);
}
