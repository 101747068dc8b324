import type { DeviceId, SessionId } from "../../domain/ids.ts";
import type { Chain } from "../../space/chain.ts";
import type { Catalogue } from "../../timeline/catalogue.ts";

/**
 * Returns after how many idle days the checkpoints that `author` saved in a session expire, or infinity. Any member can
 * lengthen that, but a shorter period counts only if an admin or the author set it.
 */
export function retentionDays(chain: Chain, catalogue: Catalogue, session: SessionId, author: DeviceId): number {
  let period = Number.POSITIVE_INFINITY;
  for (const { days, stamp } of catalogue.retentions(session)) {
    const asked = days ?? Number.POSITIVE_INFINITY;
    if (asked > period || chain.mayShorten(stamp.device, author)) period = asked;
  }
  return period;
}
