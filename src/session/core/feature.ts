import type { Change } from "../../database/database.ts";
import type { TableDefinition } from "../../database/table.ts";
import type { SessionId } from "../../domain/ids.ts";
import type { Call } from "../../runtime/call.ts";
import type { CheckoutResult } from "./checkout.ts";
import type { Device } from "./device.ts";
import type { Session } from "./session.ts";
import type { Workspace } from "./workspace.ts";

export interface ErasedSession {
  device: Device;
  id: SessionId;
  /** Null if its timeline is gone already, or never reached this device. */
  session: Session | null;
}

/** What a folder above the core registers with it. The core calls features, and imports none. */
export interface Feature {
  /** The tables that it owns. Their definitions say what becomes of their rows on an erase and on a move. */
  tables: TableDefinition[];
  /** Removes what the feature has of a session outside its tables. The changes are written with the erasure. */
  onErase?(erased: ErasedSession): Promise<Change[]>;
  /**
   * Runs when an operation has taken a directory's lock, and returns the workspace that the operation gets. Null means
   * that no session is open there.
   */
  onEnter?(device: Device, root: string, workspace: Workspace | null, call: Call): Promise<Workspace | null>;
  /** Returns the changes to write when a session stops using its object store, and goes on in another. */
  onStoreLeft?(session: Session): Change[];
  /** Wraps a checkout that changes files. It must call `write` once, and return its result. */
  aroundCheckout?<Result extends CheckoutResult>(workspace: Workspace, write: () => Promise<Result>): Promise<Result>;
}
