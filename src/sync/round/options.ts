import type { Identity } from "../../crypto/identity.ts";
import type { Database } from "../../database/database.ts";
import type { SessionId, WriterId } from "../../domain/ids.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Threads } from "../../runtime/threads.ts";
import type { Membership } from "../../space/membership.ts";
import type { Store } from "../../store/contract/store.ts";
import type { OldVersions } from "../../store/contract/versions.ts";
import type { ErasureOptions } from "../erasures.ts";
import type { LocalObjects } from "../local-objects.ts";
import type { PackCodec } from "../parcels.ts";
import type { Replica } from "../replica.ts";

export interface SpaceSyncOptions extends ErasureOptions {
  membership: Membership;
  replica: Replica;
  identity: Identity;
  writer: WriterId;
  database: Database;
  clock: Clock;
  /** The store and its address, asked for at each round since either can change. */
  connect(): { store: Store & { oldVersions?: OldVersions }; where: string };
  localObjectsOf(session: SessionId): Promise<LocalObjects>;
  codec?: PackCodec;
  threads?: Threads;
  /** From how many logs on `changed` names the writers. The simulation lowers it. */
  manyLogs?: number;
}
